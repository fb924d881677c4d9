import { expect, test } from "vitest";
import type { Entry, Plan } from "./model.ts";
import { asMarkdown, asText } from "./report.ts";

const entry = (name: string, effect: Entry["effect"], ...notes: string[]): Entry => ({
  kind: "Volume",
  name,
  effect,
  fields: [],
  notes,
});
const planOf = (objects: Entry[]): Plan => ({ errors: [], objects, quotas: [], unchecked: [] });

test("a large plan fits a GitHub comment, and keeps what is gravest", () => {
  const created = Array.from({ length: 5000 }, (_, index) => entry(`new-${index}`, "Created"));
  const markdown = asMarkdown(planOf([...created, entry("old", "LosesData")]), "This change loses data.");
  expect(markdown.length).toBeLessThan(65_536);
  expect(markdown).toContain("loses data: 1, created: 5000\n");
  expect(markdown).toContain("|---|\n| **loses data** | `Volume old` |");
  expect(markdown).toMatch(/\| and \d+ more \| \|$/);
});

test("what the files say stays on its line and in its cell", () => {
  const plan = planOf([entry("a", "Refused", "x\n::error::\u001b[2J` | <b>")]);
  expect(asText(plan, "").split("\n")[1]?.trim()).toBe("x ::error:: [2J` | <b>");
  expect(asMarkdown(plan, "")).toContain("| `Volume a` | `x ::error:: [2J' ¦ <b>` |");
});
