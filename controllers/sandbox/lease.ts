// What becomes of a Sandbox, but for its being given a machine, which is the queue's to decide.
import { conditionsOf, ready, stalled, verdictOf, waiting } from "../../resources/definition/conditions.ts";
import { CLEANUP, isDeleting } from "../../resources/definition/metadata.ts";
import { isOver, type Sandbox } from "../../resources/sandbox.ts";
import { SandboxClass, type Terms, termsOf } from "../../resources/sandbox-class.ts";
import { SandboxMachine, vmOfMachine } from "../../resources/sandbox-machine.ts";
import { secondsOf, timestamp } from "../../resources/values/duration.ts";
import { VirtualMachine } from "../../resources/virtual-machine.ts";
import { type Instant, seconds } from "../../runtime/clock.ts";
import type { View } from "../../runtime/mirror.ts";
import type { Outcome } from "../../runtime/reconciler.ts";
import { nodeTrouble } from "../reports.ts";
import { failureOf, lossOf } from "./failure.ts";
import { machinesByHolder } from "./indexes.ts";

type End = NonNullable<Sandbox["status"]["end"]>;

const lengthOf = (duration: string) => seconds(secondsOf(duration));

/** The end is stored before anything is destroyed, so that it is told truly whoever goes on. */
const ending = (reason: string, message: string, failed: boolean): Outcome<Sandbox> => ({
  verdict: waiting(reason, message),
  status: { phase: "Releasing", end: { reason, message, failed } },
});

export function decideLease(sandbox: Sandbox, view: View, now: Instant): Outcome<Sandbox> | "Delete" {
  const { metadata, spec, status } = sandbox;
  const kind = view.get(SandboxClass, { name: spec.class });
  const terms = status.terms ?? termsOf(kind);
  if (status.end) return afterEnd(sandbox, status.end, terms, view, now);
  if (spec.released || isDeleting(sandbox)) return ending("Released", "it was released", false);

  const patience = Date.parse(metadata.creationTimestamp) + lengthOf(terms.maxWait) - now;
  const givenUp = () =>
    ending(
      "TimedOut",
      `it had no machine within its class's maxWait of ${terms.maxWait}: ${verdictOf(sandbox).message}`,
      true,
    );
  if (status.phase === "Pending") return patience > 0 ? { again: patience } : givenUp();

  const loss = lossOf(status.nodeName ?? "", view);
  if (loss) return ending("NodeLost", `${loss}, and a sandbox never starts again elsewhere. Lease another`, true);
  const machine = view.get(SandboxMachine, { name: status.machine ?? "" });
  if (!machine || isDeleting(machine)) return ending("MachineDeleted", "its machine was deleted. Lease another", true);
  const failure = failureOf(machine, view);
  if (failure) {
    const retry = !status.allocatedAt && kind && backInQueue(sandbox, machine, kind, failure);
    return retry || ending("MachineFailed", `its machine failed: ${failure}`, true);
  }
  if (status.allocatedAt || (machine.status.phase === "Ready" && machine.status.holderUid === metadata.uid)) {
    return whileLeased(sandbox, terms, view, now);
  }
  return patience > 0 ? { verdict: starting(machine, view), again: patience } : givenUp();
}

export function starting(machine: SandboxMachine, view: View) {
  const { nodeName } = machine.spec;
  const vm = view.get(VirtualMachine, vmOfMachine(machine));
  const held = vm && ["Pending", "Provisioning"].includes(vm.status.phase) && verdictOf(vm).reason !== "New";
  const detail = nodeTrouble(nodeName, view) ?? (held ? verdictOf(vm).message : "");
  return waiting("Allocating", `waiting for its machine on ${nodeName}${detail && `: ${detail}`}`);
}

/** A machine that fails before the job has had it gives way to the next option. A warm one rules out no option. */
function backInQueue({ status }: Sandbox, machine: SandboxMachine, kind: SandboxClass, message: string) {
  const option = status.warm ? undefined : machine.spec.class.option;
  const setbacks = [...(status.setbacks ?? []), { machine: machine.metadata.name, option, message }];
  const { options } = kind.spec;
  const isLeft = options.some((_, index) => !setbacks.some((one) => one.option === index));
  if (!isLeft || setbacks.length > options.length + 1) return undefined;
  const none = { machine: undefined, driver: undefined, nodeName: undefined, warm: undefined };
  return {
    verdict: waiting("Retrying", `its machine failed, and it waits for another: ${message}`),
    status: { phase: "Pending", setbacks, ...none, resources: undefined, terms: undefined },
  } satisfies Outcome<Sandbox>;
}

function whileLeased({ spec, status }: Sandbox, terms: Terms, view: View, now: Instant): Outcome<Sandbox> {
  const { allocatedAt = timestamp(now), nodeName = "" } = status;
  const asked = spec.lifetime ?? terms.lifetime;
  const lifetime = lengthOf(asked) > lengthOf(terms.maxLifetime) ? terms.maxLifetime : asked;
  const expiry = Date.parse(allocatedAt) + lengthOf(lifetime);
  if (status.allocatedAt && now >= expiry) return ending("Expired", `its lifetime of ${lifetime} is over`, false);
  const trouble = nodeTrouble(nodeName, view);
  const cut = lifetime === asked ? "" : `its class allows a lifetime of at most ${lifetime}`;
  return {
    verdict: trouble ? waiting("NodeNotReady", `it may be out of reach, on ${trouble}`) : ready("Allocated", cut),
    status: { phase: "Allocated", allocatedAt, expiresAt: timestamp(expiry) },
    again: Math.max(expiry - now, 0),
  };
}

function afterEnd(sandbox: Sandbox, end: End, terms: Terms, view: View, now: Instant): Outcome<Sandbox> | "Delete" {
  const { metadata, status } = sandbox;
  const { reason, message, failed } = end;
  const left = view.lookup(machinesByHolder, metadata.uid).find(({ spec }) => !lossOf(spec.nodeName, view));
  if (left && !isOver(sandbox)) {
    const trouble = nodeTrouble(left.spec.nodeName, view);
    return {
      verdict: waiting(reason, trouble ? `${message}. To destroy its machine, it waits for ${trouble}` : message),
    };
  }
  if (isDeleting(sandbox)) return { release: CLEANUP };
  const { readableUntil = timestamp(now + lengthOf(terms.retention)) } = status;
  const again = Date.parse(readableUntil) - now;
  if (status.readableUntil && again <= 0) return "Delete";
  const last = { readableUntil, resources: undefined, observedGeneration: metadata.generation };
  if (failed) return { verdict: stalled(reason, message), status: { ...last, phase: "Failed" }, again };
  // It is neither Ready nor on its way there, and nothing is wrong.
  const conditions = conditionsOf(ready(reason, message)).map((one) => ({ ...one, status: "False" as const }));
  return { conditions, status: { ...last, phase: "Released" }, again };
}
