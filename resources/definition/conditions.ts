import type { Static } from "@sinclair/typebox";
import { choice, group, integer, listBy, optional, text, time } from "./fields.ts";
import type { Resource } from "./metadata.ts";

const condition = group("One fact about the object.", {
  type: text("What the condition is about."),
  status: choice("Whether it holds.", ["True", "False", "Unknown"]),
  reason: text("The cause, in one word.", { default: "" }),
  message: text("What is wrong, and what to do.", { default: "" }),
  lastTransitionTime: optional(time("When `status` last changed.")),
  observedGeneration: optional(integer("The generation that this was judged by.")),
});

export type Condition = Static<typeof condition>;

/** What the status of every one of Skerry's own kinds has. */
export const progress = {
  observedGeneration: integer("The latest generation that Skerry has acted on.", { default: 0 }),
  conditions: listBy("type", "Ready, Reconciling and Stalled, and those of the kind.", condition, { default: [] }),
};

export interface Reconciled extends Resource {
  status: { observedGeneration: number; conditions: Condition[] };
}

/** Where an object stands: as declared, on its way there, or stuck until someone acts. */
export interface Verdict {
  state: "Ready" | "Reconciling" | "Stalled";
  reason: string;
  message: string;
}

export const ready = (reason: string, message = ""): Verdict => ({ state: "Ready", reason, message });
export const waiting = (reason: string, message: string): Verdict => ({ state: "Reconciling", reason, message });
export const stalled = (reason: string, message: string): Verdict => ({ state: "Stalled", reason, message });

export const isVerdict = (value: object): value is Verdict => "reason" in value && "state" in value;

const STATES = ["Ready", "Reconciling", "Stalled"] as const;

/** A verdict as the three conditions that kubectl, Helm and Flux wait on. */
export const conditionsOf = ({ state, reason, message }: Verdict): Condition[] =>
  STATES.map((type) => ({
    type,
    status: type === state ? "True" : "False",
    reason,
    message: type === state || type === "Ready" ? message : "",
  }));

export const findCondition = (object: Reconciled, type: string): Condition | undefined =>
  object.status.conditions.find((candidate) => candidate.type === type);

/** The verdict that an object's conditions were last written from. */
export function verdictOf(object: Reconciled): Verdict {
  const { reason = "", message = "" } = findCondition(object, "Ready") ?? {};
  const state = STATES.find((type) => findCondition(object, type)?.status === "True") ?? "Reconciling";
  return { state, reason, message };
}

/** Whether Skerry has acted on the object's latest generation. */
export const isCurrent = (object: Reconciled): boolean =>
  object.status.observedGeneration >= object.metadata.generation;

export const isReady = (object: Reconciled): boolean => isCurrent(object) && verdictOf(object).state === "Ready";

/** `current` with `updates` put in. A condition keeps its transition time for as long as its status stays. */
export function mergeConditions(current: Condition[], updates: Condition[], generation: number, now: string) {
  const merged = new Map(current.map((old) => [old.type, old]));
  for (const update of updates) {
    const old = merged.get(update.type);
    const lastTransitionTime = (old?.status === update.status && old.lastTransitionTime) || now;
    merged.set(update.type, { ...update, lastTransitionTime, observedGeneration: generation });
  }
  return [...merged.values()];
}
