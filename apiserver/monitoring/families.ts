// Metrics that are worked out afresh for each scrape, and so need no registry.
import { findCondition, type Reconciled } from "../../resources/definition/conditions.ts";
import { bytesOf } from "../../resources/values/size.ts";

/** Values are names of objects, or words from a fixed list: never a uid, an address or a message. */
export type Labels = Record<string, string>;
/** Undefined is unknown, and makes no series. */
type Value = number | boolean | undefined;
export type Sample = [Labels, Value];

/** A gauge, or a counter if its name ends in _total. */
export interface Family {
  name: string;
  help: string;
  samples(): Sample[];
}

export const family = (name: string, help: string, samples: () => Sample[]): Family => ({
  name: `skerry_${name}`,
  help,
  samples,
});

/** Makes families that have a series for each of these objects. */
export const familiesOver =
  <T>(objects: T[], labelsOf: (object: T) => Labels) =>
  (name: string, help: string, value: (object: T) => Value): Family =>
    family(name, help, () => objects.map((object) => [labelsOf(object), value(object)]));

/** How many objects there are for each word, those with none included. */
export function countBy<T>(label: string, words: readonly string[], objects: T[], wordOf: (object: T) => string) {
  const found = objects.map(wordOf);
  return words.map((word): Sample => [{ [label]: word }, found.filter((one) => one === word).length]);
}

export const bytesIn = (size: string | undefined): Value => (size === undefined ? undefined : bytesOf(size));

export const secondsAt = (time: string | undefined): Value => (time ? Date.parse(time) / 1000 : undefined);

export function holds(object: Reconciled, condition: string): Value {
  const { status = "Unknown" } = findCondition(object, condition) ?? {};
  return status === "Unknown" ? undefined : status === "True";
}

const quoted = (text: string) => `"${text.replace(/["\\]/g, "\\$&").replace(/\n/g, "\\n")}"`;

/** In Prometheus' text format. */
export function render({ name, help, samples }: Family): string {
  let text = `# HELP ${name} ${help}\n# TYPE ${name} ${name.endsWith("_total") ? "counter" : "gauge"}\n`;
  for (const [labels, value] of samples()) {
    if (value === undefined) continue;
    const pairs = Object.entries(labels).map(([label, word]) => `${label}=${quoted(word)}`);
    text += `${name}${pairs.length > 0 ? `{${pairs}}` : ""} ${Number(value)}\n`;
  }
  return text;
}
