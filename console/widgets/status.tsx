import type { ComponentChildren } from "preact";
import { type Reconciled, verdictOf } from "../../resources/definition/conditions.ts";
import { isDeleting, type Resource } from "../../resources/definition/metadata.ts";
import { AGENT_SILENT } from "../../resources/node.ts";

export type Tone = "good" | "busy" | "warn" | "bad" | "off";

export const hasConditions = (object: Resource): object is Reconciled =>
  Array.isArray((object as Partial<Reconciled>).status?.conditions) && object.kind !== "Namespace";

const PHASES: Record<string, Tone> = {
  Stopped: "off",
  Paused: "off",
  Released: "off",
  CalledOff: "off",
  Cancelled: "off",
  Migrating: "busy",
  Unknown: "warn",
  Failed: "bad",
};

export function toneOf(object: Resource): Tone {
  if (!hasConditions(object)) return isDeleting(object) ? "busy" : "good";
  const { state, reason } = verdictOf(object);
  if (state === "Stalled" || reason === AGENT_SILENT) return "bad";
  const { phase = "" } = object.status as { phase?: string };
  // What has no node may wait for ever, which is worth a look.
  if (object.kind === "VirtualMachine" && phase === "Pending" && state !== "Ready" && reason !== "New") return "warn";
  return PHASES[phase] ?? (state === "Ready" ? "good" : "busy");
}

/** The word says it all, and the colour only helps. */
export const Status = ({ tone, children }: { tone: Tone; children: ComponentChildren }) => (
  <span class={`status ${tone}`}>{children}</span>
);

export function StatusOf({ object }: { object: Resource }) {
  if (isDeleting(object)) return <Status tone="busy">Deleting</Status>;
  if (!hasConditions(object)) return null;
  const { state, reason } = verdictOf(object);
  const { phase } = object.status as { phase?: string };
  const word = phase ?? (state === "Ready" ? state : reason);
  const cordoned = (object as { spec?: { unschedulable?: boolean } }).spec?.unschedulable;
  const tone = toneOf(object);
  return <Status tone={cordoned && tone === "good" ? "warn" : tone}>{cordoned ? `${word}, cordoned` : word}</Status>;
}

export const Notice = ({ tone, children }: { tone: Tone; children: ComponentChildren }) => (
  <div class={`notice ${tone}`} role={tone === "bad" ? "alert" : "note"}>
    {children}
  </div>
);
