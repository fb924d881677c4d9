// What a Node and the Cluster hold of their health. The HealthCheck itself is in health-check.ts.
import type { Static } from "@sinclair/typebox";
import { choice, flag, formatted, group, integer, list, listBy, optional, text, time } from "./definition/fields.ts";

export const FULL_SCORE = 100;
export const MESSAGE_LENGTH = 300;
export const MOST_FAULTS = 64;
export const MOST_PAST_FAULTS = 16;
const MOST_RESULTS = 48;

export const points = (description: string) => integer(description, { maximum: FULL_SCORE });

const message = text("What was found.", { maxLength: MESSAGE_LENGTH });

/** Cuts a text to the length of a message. */
export function clipped(words: string): string {
  const characters = [...words];
  return characters.length > MESSAGE_LENGTH ? `${characters.slice(0, MESSAGE_LENGTH - 1).join("")}…` : words;
}

const checkResult = group("A check's result.", {
  name: text("The check.", { maxLength: 63 }),
  result: choice("Unknown: the check could not run.", ["Passing", "Warning", "Failing", "Unknown"]),
  message,
});
export type CheckResult = Static<typeof checkResult>;
export type Result = CheckResult["result"];

/** What one run of a check found. */
export type Reading = Omit<CheckResult, "name">;

const reading =
  (result: Result) =>
  (words: string): Reading => ({ result, message: clipped(words) });
export const passing = reading("Passing");
export const warning = reading("Warning");
export const failing = reading("Failing");
export const unknown = reading("Unknown");

const faultName = text("Such as node-down, check/smart or ceph/OSD_NEARFULL.", {
  pattern: "^[a-z0-9-]+(/[A-Za-z0-9_-]+)?$",
  maxLength: 80,
});

const fault = group("Something that is wrong.", {
  name: faultName,
  points: points("What it takes off the score, unless it is acknowledged."),
  message,
  firstSeen: time("When it began. One that returns while it is among the past faults keeps this."),
  lastSeen: time("When it ended. While it lasts, this moves on every 15 minutes."),
  acknowledged: optional(flag("The Cluster's spec.acknowledgements covers it.")),
  unconfirmed: optional(flag("Its check says Unknown now, which is no sign that it has ended.")),
});
export type Fault = Static<typeof fault>;

const scored = {
  score: points("100, less the points of the faults that are not acknowledged."),
  faults: listBy("name", "What is wrong now, the costliest first.", fault, { maxItems: MOST_FAULTS }),
  pastFaults: optional(
    listBy("name", "Faults that ended in the last day, the latest first.", fault, { maxItems: MOST_PAST_FAULTS }),
  ),
};

export const clusterHealth = group("How well the cluster is. It has no bearing on Ready.", scored);
export type Health = Static<typeof clusterHealth>;

const results = (description: string) => listBy("name", description, checkResult, { maxItems: MOST_RESULTS });

export const healthStatusOfNode = {
  checkResults: optional(results("What its agent's checks found last. `health` is worked out from this.")),
  health: optional(
    group("How well the node is. It has no bearing on Ready.", {
      ...scored,
      checks: results("Every check that is in force on it."),
    }),
  ),
};

const acknowledgement = group("A fault that is known.", {
  fault: faultName,
  node: optional(formatted("subdomain", "Left out: on every node, and of the Cluster itself.")),
  reason: optional(formatted("prose", "A note for other administrators.", { maxLength: MESSAGE_LENGTH })),
  until: optional(time("When it counts again. Left out: never.")),
  upToPoints: optional(points("It counts again when it gets worse than this. Left out: however bad it gets.")),
});
export type Acknowledgement = Static<typeof acknowledgement>;

export const acknowledgements = optional(
  list("Faults that stay listed, and take nothing off the health scores.", acknowledgement, { maxItems: 256 }),
);

export const hasLapsed = ({ until }: Acknowledgement, now: number): boolean => !!until && Date.parse(until) <= now;

export const healthColumn = {
  name: "Health",
  value: ({ status }: { status: { health?: Health } }) => status.health?.score,
};

/** What every summary of the cluster says while its spec.maintenance is set. */
export const IN_MAINTENANCE = "maintenance mode is on: no node is fenced until `kubectl skerry maintenance off`";
