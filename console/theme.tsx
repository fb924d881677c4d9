import { remembered, useCell } from "./cell.ts";

const theme = remembered("skerry.theme");

function apply(): void {
  document.documentElement.style.colorScheme = theme.value;
}
theme.listen(apply);
apply();

export const ThemeChoice = () => (
  <select aria-label="Theme" value={useCell(theme)} onChange={({ currentTarget }) => theme.set(currentTarget.value)}>
    <option value="">System theme</option>
    <option value="light">Light</option>
    <option value="dark">Dark</option>
  </select>
);
