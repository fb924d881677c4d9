import type { Kind } from "../../resources/definition/kind.ts";
import { type JsonSchema, publishedSchema } from "../../resources/definition/published-schema.ts";
import { LIKE_VM } from "../../resources/machine-part.ts";
import { DURATION_PATTERN } from "../../resources/values/duration.ts";
import { SIZE_PATTERN } from "../../resources/values/size.ts";

const INTRODUCTION = `# Reference

Every field of Skerry's own kinds. \`make schemas\` writes this page from resources/, and \`kubectl explain vm.spec\`
shows the same text.

- A **size** has a unit: \`Ki\`, \`Mi\`, \`Gi\`, \`Ti\` and \`Pi\`, or the decimal \`k\`, \`M\`, \`G\`, \`T\` and \`P\`. It is rounded up to whole Mi.
- A **duration** is whole hours, minutes and seconds, in that order: \`90s\`, \`1h30m\`.
- Each status also has \`observedGeneration\`, and \`conditions\` with \`Ready\`, \`Reconciling\` and \`Stalled\`.

schemas/ has the same as JSON Schema. For an editor with yaml-language-server, begin a manifest with the first line
below; the second checks manifests in CI. Only \`kubectl apply --dry-run=server\` checks every rule.

\`\`\`sh
# yaml-language-server: $schema=PATH/schemas/all.json
kubeconform -schema-location 'PATH/schemas/{{.Group}}/{{.ResourceKind}}_{{.ResourceAPIVersion}}.json' manifests/
\`\`\`
`;

const COMMON = ["apiVersion", "kind", "metadata", "status.observedGeneration", "status.conditions"];

const code = (text: string) => `\`${text}\``;
const row = (cells: string[]) => `| ${cells.map((cell) => cell.replaceAll("|", "\\|")).join(" | ")} |`;
const table = (heads: string[], rows: string[][]) => [heads, heads.map(() => "---"), ...rows].map(row).join("\n");

function typeOf(schema: JsonSchema): string {
  if (schema.enum) return schema.enum.map(code).join(", ");
  if (schema.items) return schema.items.properties ? "list" : `list of ${typeOf(schema.items)}`;
  if (typeof schema.additionalProperties === "object") return `map of ${typeOf(schema.additionalProperties)}`;
  if (schema.pattern === SIZE_PATTERN) return "size";
  if (schema.pattern === DURATION_PATTERN) return "duration";
  return schema.format === "date-time" ? "time" : (schema.type ?? "any");
}

function defaultOf({ default: value }: JsonSchema): string {
  const text = typeof value === "string" ? value : (JSON.stringify(value) ?? "");
  return ["", "{}", "[]"].includes(text) ? "" : code(text);
}

function fieldRows({ properties = {}, required = [] }: JsonSchema, prefix = ""): string[][] {
  return Object.entries(properties).flatMap(([name, field]) => {
    const path = prefix + name;
    if (COMMON.includes(path)) return [];
    const below = field[LIKE_VM]
      ? []
      : field.items
        ? fieldRows(field.items, `${path}[].`)
        : fieldRows(field, `${path}.`);
    if (path === "spec" || path === "status") return below;
    const absent = required.includes(name) && !path.startsWith("status.") ? "required" : defaultOf(field);
    return [[code(path), typeOf(field), absent, field.description ?? ""], ...below];
  });
}

function section(kind: Kind): string {
  const facts = [
    `${code(kind.apiVersion)}, ${kind.namespaced ? "namespaced" : "cluster-scoped"}.`,
    `Names for kubectl: ${[kind.plural, ...kind.shortNames].map(code).join(", ")}.`,
    ...(kind.selectableFields.length > 0 ? [`Field selectors: ${kind.selectableFields.map(code).join(", ")}.`] : []),
  ];
  const fields = table(["field", "type", "default", "meaning"], fieldRows(publishedSchema(kind)));
  return `## ${kind.kind}\n\n${kind.description}\n\n${facts.join(" ")}\n\n${fields}\n`;
}

export function referencePage(kinds: readonly Kind[]): string {
  const contents = kinds.map(({ kind, singular }) => `[${kind}](#${singular})`).join(" · ");
  return [INTRODUCTION, `${contents}\n`, ...kinds.map(section)].join("\n");
}
