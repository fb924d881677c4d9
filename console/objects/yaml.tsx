import { parse, stringify } from "yaml";

/** It reads the same in YAML 1.1, which kubectl speaks. */
export const toYaml = (value: unknown): string =>
  stringify(value, { compat: "yaml-1.1", lineWidth: 0, aliasDuplicateObjects: false });

export function fromYaml(text: string): { kind?: unknown; metadata: Record<string, unknown> } {
  const document = parse(text, { merge: true });
  if (typeof document?.metadata !== "object" || !document.metadata) throw new Error("this is no object with metadata");
  return document;
}

export const Yaml = ({ value }: { value: unknown }) => (
  <pre class="yaml">
    {toYaml(value)
      .split(/^([ -]*[\w./-]+:)(?=\s)/m)
      .map((part, index) => (index % 2 ? <b key={index}>{part}</b> : part))}
  </pre>
);
