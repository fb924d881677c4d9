import type { Column, Kind } from "../../resources/definition/kind.ts";
import type { Resource } from "../../resources/definition/metadata.ts";
import type { Instant } from "../../runtime/clock.ts";

const SECONDS = { s: 1, m: 60, h: 3600, d: 86_400, y: 365 * 86_400 };
type Unit = keyof typeof SECONDS;

/** The units in which kubectl shows an age that is below each bound. */
const AGES: [below: number, large: Unit, small?: Unit][] = [
  [2 * SECONDS.m, "s"],
  [10 * SECONDS.m, "m", "s"],
  [3 * SECONDS.h, "m"],
  [8 * SECONDS.h, "h", "m"],
  [2 * SECONDS.d, "h"],
  [8 * SECONDS.d, "d", "h"],
  [2 * SECONDS.y, "d"],
  [8 * SECONDS.y, "y", "d"],
];

function ageOf({ metadata }: Resource, now: Instant): string {
  const age = Math.max(0, (now - Date.parse(metadata.creationTimestamp)) / 1000);
  const [, large = "y", small] = AGES.find(([below]) => age < below) ?? [];
  const rest = small && Math.floor((age % SECONDS[large]) / SECONDS[small]);
  return `${Math.floor(age / SECONDS[large])}${large}${rest ? `${rest}${small}` : ""}`;
}

const allColumns = ({ columns }: Kind, now: Instant): Column<Resource>[] => [
  { name: "Name", value: ({ metadata }) => metadata.name },
  ...columns.filter(({ wide }) => !wide),
  { name: "Age", value: (object) => ageOf(object, now) },
  ...columns.filter(({ wide }) => wide),
];

export const columnsOf = (kind: Kind) =>
  allColumns(kind, 0).map(({ name, wide }, index) => ({
    name,
    type: "string",
    // kubectl puts the kind before the column of this format when it prints several kinds.
    format: index === 0 ? "name" : "",
    description: "",
    priority: wide ? 1 : 0,
  }));

export const cellsOf = (kind: Kind, object: Resource, now: Instant): string[] =>
  allColumns(kind, now).map((column) => `${column.value(object) ?? ""}` || "<none>");
