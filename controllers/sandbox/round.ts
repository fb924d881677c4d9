// One round of the queue: the next write that gives out, makes or removes a machine, or else why each request waits.
import { isVerdict, type Verdict, verdictOf, waiting } from "../../resources/definition/conditions.ts";
import { isDeleting } from "../../resources/definition/metadata.ts";
import type { Sandbox } from "../../resources/sandbox.ts";
import { SandboxClass, termsOf } from "../../resources/sandbox-class.ts";
import { type MachinePlan, SandboxMachine } from "../../resources/sandbox-machine.ts";
import type { Instant } from "../../runtime/clock.ts";
import type { View } from "../../runtime/mirror.ts";
import type { Outcome } from "../../runtime/reconciler.ts";
import { access } from "../access.ts";
import { chargeOf, quotaCheck } from "./charge.ts";
import { inFairOrder, ticketOf } from "./fairness.ts";
import { isWantedBy, isWarm, machinesByClass, machinesByHolder } from "./indexes.ts";
import { starting } from "./lease.ts";
import { type Offer, revisionOf } from "./offers.ts";
import { growth, isUp, type Pool, poolOf, type Setback, setbackKey } from "./pool.ts";
import { Room } from "./room.ts";

/** What a leader has learnt in its term. A new one can do without. */
export interface Memory {
  /** When each namespace was last given a machine. */
  servedAt: Map<string, Instant>;
  setbacks: Map<string, Setback>;
  /** No pool grows before this. */
  growsAt: Instant;
}

export type Write =
  | { step: "Create"; plan: MachinePlan }
  | { step: "Lease"; machine: SandboxMachine }
  | { step: "Confirm"; sandbox: Sandbox; machine: SandboxMachine; outcome: Outcome<Sandbox> }
  | { step: "Delete"; machine: SandboxMachine; failure?: string | undefined };

export interface Rest {
  step: "Rest";
  sandboxes: [Sandbox, Outcome<Sandbox>][];
  classes: [SandboxClass, Outcome<SandboxClass>][];
}

/** `name` is for a machine that it may make. */
export function decideRound(view: View, memory: Memory, name: string, now: Instant): Write | Rest {
  const queue = inFairOrder(view, memory.servedAt);
  // Until a Sandbox says what it has, that is missing from its namespace's quota.
  for (const sandbox of queue) {
    const given = view.lookup(machinesByHolder, sandbox.metadata.uid);
    const machine = given.find((one) => !isDeleting(one) && isWantedBy(sandbox, one));
    if (machine) return { step: "Confirm", sandbox, machine, outcome: confirmation(sandbox, machine, view) };
  }

  const room = new Room(view, name);
  const pools = new Map(view.all(SandboxClass).map((kind) => [kind, poolOf(kind, room, view, now)]));
  const overQuota = quotaCheck(view);
  const rest: Rest = { step: "Rest", sandboxes: [], classes: [] };
  const refused = new Map<string, Verdict>();
  for (const sandbox of queue) {
    const { metadata, spec, status } = sandbox;
    const like = JSON.stringify([metadata.namespace, spec.class, status.setbacks]);
    const earlier = refused.get(like);
    const kind = access(view, SandboxClass, spec.class, metadata.namespace);
    const answer = earlier ?? (isVerdict(kind) ? kind : serve(sandbox, kind, pools.get(kind), room, overQuota, view));
    if ("step" in answer) return answer;
    refused.set(like, answer);
    // The numbers in a reason change all the time, and are kept fresh only for the first of many.
    const verdict = earlier?.reason === verdictOf(sandbox).reason ? verdictOf(sandbox) : answer;
    rest.sandboxes.push([sandbox, { verdict, status: { ticket: ticketOf(sandbox) } }]);
  }

  const orphan = view.all(SandboxMachine).find((one) => isWarm(one) && !view.get(SandboxClass, one.spec.class));
  if (orphan) return { step: "Delete", machine: orphan };
  // The emptiest pool grows first.
  for (const [kind, pool] of [...pools].sort(([, a], [, b]) => a.usable.length - b.usable.length)) {
    const surplus = pool.usable.slice(kind.spec.warm).pop();
    if (pool.spoilt) return { step: "Delete", ...pool.spoilt };
    if (surplus) return { step: "Delete", machine: surplus };
    const revision = revisionOf(kind, view);
    const setbacks = kind.spec.options.map((_, option) => memory.setbacks.get(setbackKey({ revision, option })));
    const { plan, verdict } = growth(kind, pool, room, (option) =>
      (setbacks[option]?.until ?? 0) > now ? setbacks[option] : undefined,
    );
    if (plan && now >= memory.growsAt && !isDeleting(kind)) return { step: "Create", plan };
    const status = {
      warm: pool.usable.filter(isUp).length,
      leased: view.lookup(machinesByClass, kind.metadata.name).filter((one) => one.spec.holder && !isDeleting(one))
        .length,
      waiting: queue.filter(({ spec }) => spec.class === kind.metadata.name).length,
      lastFailure: setbacks.find(Boolean)?.message,
    };
    rest.classes.push([kind, { verdict, status }]);
  }
  return rest;
}

function serve(
  { metadata, spec, status }: Sandbox,
  kind: SandboxClass,
  pool: Pool | undefined,
  room: Room,
  overQuota: ReturnType<typeof quotaCheck>,
  view: View,
): Write | Verdict {
  const { namespace = "", name, uid } = metadata;
  const holder = { namespace, name, uid, metadata: spec.metadata };
  const failureOf = (option: number) => status.setbacks?.find((one) => one.option === option)?.message;
  const excessOf = (plan: MachinePlan) => overQuota(namespace, chargeOf(plan, view));

  const machine = pool?.usable.find((one) => !failureOf(one.spec.class.option) && !excessOf(one));
  if (machine)
    return { step: "Lease", machine: { ...machine, spec: { ...machine.spec, holder: { ...holder, warm: true } } } };

  const reasons: string[] = [];
  const full: Offer[] = [];
  let isOverQuota = false;
  for (const [index, { driver }] of kind.spec.options.entries()) {
    const offers = failureOf(index) ?? room.offers(kind, index);
    if (typeof offers === "string") reasons.push(`${driver}: ${offers}`);
    for (const offer of typeof offers === "string" ? [] : offers) {
      const excess = excessOf(offer.plan);
      const plan = excess ?? room.place(offer, "Lease");
      if (typeof plan !== "string") return { step: "Create", plan: { ...plan, spec: { ...plan.spec, holder } } };
      reasons.push(`${driver}: ${plan}`);
      if (excess) isOverQuota = true;
      else full.push(offer);
    }
  }
  const inTheWay = room.keepFor(full);
  if (inTheWay) return { step: "Delete", machine: inTheWay };
  const told = reasons.join(". ");
  if (full.length > 0) return waiting("NoRoom", `it waits its turn for room. ${told}`);
  if (isOverQuota) return waiting("QuotaExceeded", `it waits for its namespace's quota. ${told}`);
  return waiting("NoNodeFits", `no option of class ${spec.class} can be used now. ${told}`);
}

function confirmation(sandbox: Sandbox, machine: SandboxMachine, view: View): Outcome<Sandbox> {
  const { driver, nodeName, holder } = machine.spec;
  return {
    verdict: starting(machine, view),
    status: {
      phase: "Allocating",
      ticket: ticketOf(sandbox),
      machine: machine.metadata.name,
      driver,
      nodeName,
      warm: holder?.warm ?? false,
      resources: chargeOf(machine, view),
      terms: termsOf(view.get(SandboxClass, machine.spec.class)),
    },
  };
}
