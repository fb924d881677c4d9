// A class's warm machines.
import { isDeepStrictEqual } from "node:util";
import { ready, stalled, type Verdict, waiting } from "../../resources/definition/conditions.ts";
import { isDeleting } from "../../resources/definition/metadata.ts";
import { Node } from "../../resources/node.ts";
import type { SandboxClass } from "../../resources/sandbox-class.ts";
import type { MachinePlan, SandboxMachine } from "../../resources/sandbox-machine.ts";
import { secondsOf } from "../../resources/values/duration.ts";
import { type Instant, seconds } from "../../runtime/clock.ts";
import type { View } from "../../runtime/mirror.ts";
import { nodeTrouble } from "../reports.ts";
import { failureOf, lossOf } from "./failure.ts";
import { isWarm, machinesByClass } from "./indexes.ts";
import { revisionOf } from "./offers.ts";
import type { Room } from "./room.ts";

/** An option whose warm machines fail is left alone for a while. */
export interface Setback {
  count: number;
  until: Instant;
  message: string;
}

export const setbackKey = ({ revision, option }: Pick<SandboxMachine["spec"]["class"], "revision" | "option">) =>
  `${revision} ${option}`;

export interface Pool {
  /** Those that can be leased, the best first. */
  usable: SandboxMachine[];
  /** One that must go, and the failure for which it must. */
  spoilt?: { machine: SandboxMachine; failure?: string | undefined };
}

export const isUp = ({ status }: SandboxMachine): boolean => status.phase === "Ready";

export function poolOf(kind: SandboxClass, room: Room, view: View, now: Instant): Pool {
  const revision = revisionOf(kind, view);
  const pool: Pool = { usable: [] };
  for (const machine of view.lookup(machinesByClass, kind.metadata.name).filter(isWarm)) {
    const { metadata, spec } = machine;
    const age = now - Date.parse(metadata.creationTimestamp);
    const isLate = !isUp(machine) && age > seconds(secondsOf(kind.spec.maxWait));
    const failure = failureOf(machine, view) ?? (isLate ? `it was not ready after ${kind.spec.maxWait}` : undefined);
    const isCordoned = view.get(Node, { name: spec.nodeName })?.spec.unschedulable;
    if (isDeleting(kind) || spec.class.revision !== revision || isCordoned || lossOf(spec.nodeName, view))
      pool.spoilt = { machine };
    else if (failure) pool.spoilt = { machine, failure };
    else if (isOffered(machine, kind, room)) pool.usable.push(machine);
    // On a node that is not Ready it stays until that is Ready or lost, and another is made meanwhile.
    else if (!nodeTrouble(spec.nodeName, view)) pool.spoilt = { machine };
  }
  pool.usable.sort(
    (a, b) =>
      +isUp(b) - +isUp(a) ||
      a.spec.class.option - b.spec.class.option ||
      a.metadata.creationTimestamp.localeCompare(b.metadata.creationTimestamp),
  );
  return pool;
}

/** Whether its node would still make it so. */
function isOffered({ spec }: SandboxMachine, kind: SandboxClass, room: Room): boolean {
  const offers = room.offers(kind, spec.class.option);
  return (
    typeof offers !== "string" &&
    offers.some(({ plan, nodes }) => nodes.has(spec.nodeName) && isDeepStrictEqual(plan.spec.resources, spec.resources))
  );
}

/** The machine that the pool should get next, if any, and where the class stands. */
export function growth(
  kind: SandboxClass,
  { usable }: Pool,
  room: Room,
  setbackOf: (option: number) => Setback | undefined,
): { plan?: MachinePlan; verdict: Verdict } {
  const { warm, options } = kind.spec;
  const up = usable.filter(isUp).length;
  const warming = waiting("Warming", `${up} of ${warm} warm machines are ready`);
  const reasons: string[] = [];
  let failed = false;
  for (const [index, { driver }] of options.entries()) {
    const offers = room.offers(kind, index);
    if (typeof offers === "string") {
      reasons.push(`${driver}: ${offers}`);
      continue;
    }
    if (usable.length >= warm) return { verdict: up >= warm ? ready("Ready") : warming };
    const setback = setbackOf(index);
    failed ||= setback !== undefined;
    if (setback) reasons.push(`${driver}: the last one failed: ${setback.message}`);
    for (const offer of setback ? [] : offers) {
      const plan = room.place(offer, "Pool");
      if (typeof plan !== "string") return { plan, verdict: warming };
      reasons.push(`${driver}: ${plan}`);
    }
  }
  const message = `no ${warm > usable.length ? "further warm " : ""}machine can be made. ${reasons.join(". ")}`;
  return { verdict: failed ? stalled("MachineFailed", message) : waiting("NoNodeFits", message) };
}
