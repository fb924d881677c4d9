import { Type } from "@sinclair/typebox";
import { BUILT_IN_CHECKS, type CheckDefaults, defaultsOf, isBuiltIn } from "./built-in-checks.ts";
import { duration, flag, group, integer, list, optional, text } from "./definition/fields.ts";
import { defineSkerryKind, forbidden, invalid, type ObjectOf, type Problem, statusColumn } from "./definition/kind.ts";
import { labelSelector, matches } from "./definition/selector.ts";
import { points } from "./health.ts";
import type { Node } from "./node.ts";
import { secondsOf } from "./values/duration.ts";

const BUILT_IN_NAMES = Object.keys(BUILT_IN_CHECKS);
/** Each adds to the status of every Node. */
export const MOST_PROGRAMS = 32;

const threshold = (result: string) =>
  optional(
    Type.Number({
      description:
        `From this value on it is ${result}: percent full for disk-space, processes for each CPU for load, ` +
        "corrected errors for memory-errors, and seconds for clock.",
      exclusiveMinimum: 0,
    }),
  );

const count = (result: string) => integer(`On how many it is ${result}.`);

export const HealthCheck = defineSkerryKind({
  kind: "HealthCheck",
  plural: "healthchecks",
  description: `A program that nodes run as root, or the settings of the built-in check of its name: ${BUILT_IN_NAMES.join(", ")}.`,
  namespaced: false,
  nameRule: "label",
  spec: {
    command: optional(
      list(
        "A program's absolute path, and its arguments. It exits with 0 for Passing, 1 for Warning and 2 for Failing.",
        text("An argument. No shell reads it.", { pattern: "^[^\\x00]*$", maxLength: 4096 }),
        { minItems: 1, maxItems: 64 },
      ),
    ),
    nodeSelector: optional(
      labelSelector("The nodes that this is for. On others a built-in check keeps its defaults. Left out: all."),
    ),
    disabled: flag("Turns the check off on those nodes.", { default: false }),
    interval: optional(duration("The pause between two runs, from 10s. Left out: 1m for a program.")),
    timeout: optional(duration("Up to 1h. The check is then killed, and says Unknown. Left out: 30s for a program.")),
    warnAt: threshold("a Warning"),
    failAt: threshold("Failing"),
    points: optional(
      group("What it takes off a node's score.", {
        warning: optional(points("For a Warning. Left out: 5 for a program.")),
        failing: optional(points("While it is Failing. Left out: 20 for a program.")),
      }),
    ),
  },
  status: {
    nodes: optional(
      group("The nodes on which it is in force.", {
        passing: count("Passing"),
        warning: count("a Warning"),
        failing: count("Failing"),
        unknown: count("Unknown"),
      }),
    ),
  },
  columns: [
    statusColumn,
    { name: "Passing", value: ({ status }) => status.nodes?.passing },
    { name: "Warning", value: ({ status }) => status.nodes?.warning },
    { name: "Failing", value: ({ status }) => status.nodes?.failing },
    { name: "Unknown", value: ({ status }) => status.nodes?.unknown },
  ],
  validate: ({ metadata: { name }, spec }): Problem[] => {
    // A built-in check's name that is misspelt makes its settings look wrong too.
    const problems = commandProblems(name, spec.command);
    return problems.length > 0 ? problems : settingProblems(name, spec);
  },
});
export type HealthCheck = ObjectOf<typeof HealthCheck>;

function commandProblems(name: string, command: string[] | undefined): Problem[] {
  if (isBuiltIn(name)) {
    return command ? [forbidden("spec.command", `${name} is built in; give your own check another name`)] : [];
  }
  if (!command) {
    const message = `is required, unless the name is that of a built-in check: ${BUILT_IN_NAMES.join(", ")}`;
    return [{ field: "spec.command", message, reason: "FieldValueRequired" }];
  }
  return command[0]?.startsWith("/")
    ? []
    : [invalid("spec.command[0]", "must be the program's absolute path, with each argument as a further item")];
}

function settingProblems(name: string, spec: Omit<CheckDefaults, "points">): Problem[] {
  const defaults = defaultsOf(name);
  const problems = (["interval", "timeout", "warnAt", "failAt"] as const)
    .filter((field) => spec[field] !== undefined && defaults[field] === undefined)
    .map((field) => forbidden(`spec.${field}`, `means nothing to the check ${name}; leave it out`));
  if (problems.length > 0) return problems;

  const { interval, timeout, warnAt = defaults.warnAt, failAt = defaults.failAt } = spec;
  if (interval && secondsOf(interval) < 10) problems.push(invalid("spec.interval", "must be at least 10s"));
  if (timeout && (secondsOf(timeout) < 1 || secondsOf(timeout) > 3600)) {
    problems.push(invalid("spec.timeout", "must be from 1s to 1h"));
  }
  if (warnAt && failAt && warnAt > failAt) {
    problems.push(invalid("spec.warnAt", `is ${warnAt}, and must not be above spec.failAt, which is ${failAt}`));
  }
  return problems;
}

/** A check as it is in force on one node. */
export interface Check extends CheckDefaults {
  name: string;
  command?: string[];
}

const age = ({ metadata }: HealthCheck) => `${metadata.creationTimestamp} ${metadata.name}`;

/** The programs that run: the oldest, so that a new one never ousts another. */
export const admittedPrograms = (declared: HealthCheck[]): HealthCheck[] =>
  declared
    .filter(({ spec }) => spec.command && !spec.disabled)
    .sort((a, b) => (age(a) < age(b) ? -1 : 1))
    .slice(0, MOST_PROGRAMS);

/** The checks that are in force on a node: the built-in ones, then the programs. */
export function checksOn(node: Node, declared: HealthCheck[]): Check[] {
  const isFor = ({ spec }: HealthCheck) => matches(spec.nodeSelector, node.metadata.labels);
  const specs = new Map(declared.filter(isFor).map(({ metadata, spec }) => [metadata.name, spec]));
  const programs = admittedPrograms(declared).filter(isFor);
  return [...BUILT_IN_NAMES, ...programs.map(({ metadata }) => metadata.name)].flatMap((name) => {
    const { disabled, nodeSelector: _selector, points, ...settings } = specs.get(name) ?? {};
    const defaults = defaultsOf(name);
    return disabled ? [] : [{ name, ...defaults, ...settings, points: { ...defaults.points, ...points } }];
  });
}
