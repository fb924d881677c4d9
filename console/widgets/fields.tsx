import type { ComponentChildren } from "preact";
import { useId } from "preact/hooks";

interface Props<T> {
  label: string;
  hint?: ComponentChildren;
  value: T;
  set(value: T): void;
}

function Field(props: Pick<Props<unknown>, "label" | "hint"> & { children(id: string): ComponentChildren }) {
  const id = useId();
  return (
    <div class="field">
      <label for={id}>{props.label}</label>
      {props.children(id)}
      {props.hint && <small>{props.hint}</small>}
    </div>
  );
}

type TextProps = Props<string> & { placeholder?: string; required?: boolean };

export const TextField = ({ value, set, placeholder, required, type, ...rest }: TextProps & { type?: "password" }) => (
  <Field {...rest}>
    {(id) => (
      <input
        {...{ id, value, placeholder, required }}
        type={type as "password"}
        autocomplete="off"
        spellcheck={false}
        onInput={({ currentTarget }) => set(currentTarget.value)}
      />
    )}
  </Field>
);

export const LongField = ({ value, set, placeholder, rows, ...rest }: TextProps & { rows: number }) => (
  <Field {...rest}>
    {(id) => (
      <textarea
        {...{ id, value, placeholder, rows }}
        spellcheck={false}
        onInput={({ currentTarget }) => set(currentTarget.value)}
      />
    )}
  </Field>
);

/** A choice is its value, or its value and its words. */
export const Choice = ({
  value,
  set,
  choices,
  ...rest
}: Props<string> & { choices: (string | [string, string])[] }) => (
  <Field {...rest}>
    {(id) => (
      <select id={id} value={value} onChange={({ currentTarget }) => set(currentTarget.value)}>
        {choices.map((choice) => {
          const [one, words] = typeof choice === "string" ? [choice, choice] : choice;
          return (
            <option key={one} value={one}>
              {words}
            </option>
          );
        })}
      </select>
    )}
  </Field>
);

export const Check = ({ label, value, set }: Props<boolean>) => (
  <label class="check">
    <input type="checkbox" checked={value} onChange={({ currentTarget }) => set(currentTarget.checked)} />
    {label}
  </label>
);
