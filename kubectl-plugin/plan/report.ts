import type { FieldChange } from "../../resources/changed-fields.ts";
import { keyOf } from "../../resources/definition/metadata.ts";
import { errorText } from "../../resources/git-sync.ts";
import type { Entry, Plan, QuotaLine } from "./model.ts";

/** The gravest first. */
const LABELS: Record<Entry["effect"], string> = {
  Refused: "refused",
  LosesData: "loses data",
  NeedsRestart: "needs a restart",
  Deleted: "deleted",
  ChangedLive: "changed live",
  Created: "created",
  Unknown: "unknown",
  Unchanged: "unchanged",
};
const EFFECTS = Object.keys(LABELS) as Entry["effect"][];
const GRAVE: Entry["effect"][] = ["Refused", "LosesData", "NeedsRestart"];

const LONGEST_VALUE = 120;
const MOST_FIELDS = 20;
/** GitHub refuses a comment of more than 65,536 characters. */
const MARKDOWN_ROOM = { table: 45_000, list: 5_000 };

/** The files may come from a stranger's pull request, and must not write to a terminal or a CI log as they like. */
const printable = (text: string) => text.replace(/[\p{Cc}\p{Cf}\p{Zl}\p{Zp}]/gu, " ");

function valueText(value: unknown): string {
  const text = typeof value === "string" && /^[\w./:-]+$/.test(value) ? value : JSON.stringify(value);
  return text.length > LONGEST_VALUE ? `${text.slice(0, LONGEST_VALUE)}…` : text;
}

function fieldText({ field, from, to }: FieldChange): string {
  if (from === undefined) return `+ ${field}: ${valueText(to)}`;
  return to === undefined ? `- ${field}: ${valueText(from)}` : `${field}: ${valueText(from)} → ${valueText(to)}`;
}

const fieldLines = ({ fields }: Entry) => [
  ...fields.slice(0, MOST_FIELDS).map(fieldText),
  ...(fields.length > MOST_FIELDS ? [`and ${fields.length - MOST_FIELDS} more fields`] : []),
];

const remarks = ({ obstacle, node, notes, held }: Entry) => [
  ...(obstacle ? [`cannot be carried out: ${obstacle}`] : []),
  ...(node ? [`lands on ${node}`] : []),
  ...notes,
  ...(held ? ["the sync holds this until it is confirmed"] : []),
];

const labelOf = ({ effect, held }: Entry) => LABELS[effect] + (held ? " (held)" : "");
const nameOf = (entry: Entry) => `${entry.kind} ${keyOf(entry)}`;
const gravity = ({ effect, obstacle }: Entry) => (obstacle ? 0.5 : EFFECTS.indexOf(effect));

const worthShowing = ({ objects }: Plan) =>
  objects
    .filter(({ effect, notes }) => effect !== "Unchanged" || notes.length > 0)
    .sort((a, b) => gravity(a) - gravity(b));

function tally({ objects }: Plan): string[] {
  const counts = EFFECTS.map((effect) => [objects.filter((one) => one.effect === effect).length, effect] as const);
  const some = counts.filter(([count]) => count > 0).map(([count, effect]) => `${LABELS[effect]}: ${count}`);
  return some.length > 0 ? [some.join(", ")] : [];
}

const quotaText = ({ namespace, name, resource, now, afterwards, limit, exceeded }: QuotaLine) =>
  `Quota ${namespace}/${name}: ${resource} ${now} → ${afterwards} of ${limit}${exceeded ? ", exceeded" : ""}`;

const findings = ({ errors, quotas, redundancy, unchecked }: Plan) => [
  ...errors.map(errorText),
  ...(redundancy ? [redundancy.message] : []),
  ...unchecked.map((gap) => `Not checked: ${gap}`),
  ...quotas.toSorted((a, b) => Number(b.exceeded) - Number(a.exceeded)).map(quotaText),
];

const paragraphs = (...blocks: string[][]) =>
  blocks
    .filter((lines) => lines.length > 0)
    .map((lines) => lines.map(printable).join("\n"))
    .join("\n\n");

export function asText(plan: Plan, verdict: string): string {
  const entries = worthShowing(plan);
  const width = entries.reduce((widest, entry) => Math.max(widest, labelOf(entry).length + 2), 0);
  const lines = entries.flatMap((entry) => [
    labelOf(entry).padEnd(width) + nameOf(entry),
    ...[...fieldLines(entry), ...remarks(entry)].map((line) => " ".repeat(width + 2) + line),
  ]);
  return paragraphs(lines, findings(plan), [...tally(plan), verdict]);
}

/** Only a code span keeps links, mentions and HTML from coming alive. A table's cell ends at any bare bar. */
const code = (text: string) => `\`${text.replaceAll("`", "'").replaceAll("|", "¦")}\``;

function within(room: number, lines: string[], rest: (count: number) => string): string[] {
  let left = room;
  const cut = lines.findIndex((line) => {
    left -= line.length + 1;
    return left < 0;
  });
  return cut < 0 ? lines : [...lines.slice(0, cut), rest(lines.length - cut)];
}

export function asMarkdown(plan: Plan, verdict: string): string {
  const rows = worthShowing(plan).map((entry) => {
    const label = GRAVE.includes(entry.effect) || entry.obstacle ? `**${labelOf(entry)}**` : labelOf(entry);
    const details = [...fieldLines(entry), ...remarks(entry)].map(code).join("<br>");
    return `| ${label} | ${code(nameOf(entry))} | ${details} |`;
  });
  const head = rows.length > 0 ? ["| effect | object | details |", "|---|---|---|"] : [];
  const list = findings(plan).map((line) => `- ${code(line)}`);
  return paragraphs(
    [`### ${verdict}`],
    tally(plan),
    [...head, ...within(MARKDOWN_ROOM.table, rows, (count) => `| | and ${count} more | |`)],
    within(MARKDOWN_ROOM.list, list, (count) => `- and ${count} more`),
  );
}
