import { bookedKinds } from "../../placement/books.ts";
import { CLUSTER_NAME, Cluster, primaryLease } from "../../resources/cluster.ts";
import { Secret } from "../../resources/core/secret.ts";
import { CLEANUP, isDeleting, keyOf } from "../../resources/definition/metadata.ts";
import { Fence, isOver } from "../../resources/fence.ts";
import { Network } from "../../resources/network.ts";
import { Node } from "../../resources/node.ts";
import { VirtualMachine } from "../../resources/virtual-machine.ts";
import { VirtualMachineInstance } from "../../resources/virtual-machine-instance.ts";
import { type Duration, seconds } from "../../runtime/clock.ts";
import { indexBy } from "../../runtime/informer.ts";
import { askToHandOver } from "../../runtime/leader-election.ts";
import { recordOutcome } from "../../runtime/outcome.ts";
import { type Context, type Outcome, reconciler, referencesTo, watch } from "../../runtime/reconciler.ts";
import { inTurn } from "../turn.ts";
import { begin } from "./begin.ts";
import { fencesOf, isAbout } from "./indexes.ts";
import { seekProof } from "./proof.ts";
import { recover, withoutNode } from "./recovery.ts";
import { followMachine, isOpen } from "./runs.ts";
import type { Case, Report, Step } from "./steps.ts";
import type { Watchers } from "./watchers.ts";

const KEPT_PER_NODE = 10;
const SOON: Duration = 100;

const fencesByOpenVm = indexBy(Fence, ({ status }) => status.virtualMachines.filter(isOpen).map(keyOf));

const outcomeOf = ({ status, verdict }: Report, again?: Duration): Outcome<Fence> => ({ status, verdict, again });

/** Carries each Fence from the bar through its proof to the node's return. All that it has done is in its status. */
export function fences({ primary, lookout, inquiries }: Watchers) {
  const barredAt = new Map<string, Duration>();

  async function perform(step: Step, { fence, node }: Case, context: Context): Promise<Report | undefined> {
    const { mirror } = context;
    switch (step.step) {
      case "Report":
        return step;
      case "Switch":
        return step.next(inquiries.command(node, step.power, context));
      case "HandOver":
        return askToHandOver(mirror.client, primaryLease, step.to).then(() => undefined);
      case "Cordon":
        await mirror.update(Node, { ...node, spec: { ...node.spec, unschedulable: true } });
        return step.next;
      case "EndRuns": {
        const { proof } = fence.status;
        for (const { metadata } of step.instances) {
          const run = mirror.get(VirtualMachineInstance, metadata);
          if (run?.metadata.uid !== metadata.uid || !proof) continue;
          const fenced = { fence: fence.metadata.name, proof };
          await mirror.update(VirtualMachineInstance, { ...run, spec: { ...run.spec, fenced } });
        }
        return undefined;
      }
    }
  }

  async function afterwards(fence: Fence, { mirror }: Context): Promise<Outcome<Fence>> {
    const { metadata, spec, status } = fence;
    barredAt.delete(metadata.uid);
    if (mirror.get(Node, { name: spec.nodeName })?.status.bar?.fence === metadata.name) return {};
    if (isDeleting(fence)) return { release: CLEANUP };
    // Those with a proof are counted apart, because they decide whether a node is cordoned.
    const alike = fencesOf(spec.nodeName, mirror).filter((one) => isOver(one) && !one.status.proof === !status.proof);
    for (const old of alike.filter((one) => !isDeleting(one)).slice(KEPT_PER_NODE)) await mirror.delete(Fence, old);
    const cluster = mirror.get(Cluster, { name: CLUSTER_NAME });
    const virtualMachines = status.virtualMachines.map((one) => followMachine(one, fence, cluster, mirror));
    return { status: { virtualMachines, observedGeneration: metadata.generation } };
  }

  return reconciler({
    name: "fences",
    for: Fence,
    concurrency: 8,
    reads: [...bookedKinds, Secret, Network],
    watches: [
      watch(Node, ({ metadata }, view) =>
        referencesTo(fencesOf(metadata.name, view).filter((one) => !isOver(one) || isDeleting(one))),
      ),
      watch(VirtualMachine, ({ metadata }, view) => referencesTo(view.lookup(fencesByOpenVm, keyOf(metadata)))),
    ],
    listen(context, enqueue) {
      const wake = (node: string) =>
        enqueue(referencesTo(fencesOf(node, context.mirror).filter((one) => !isOver(one))));
      inquiries.onAnswer(wake);
      lookout.listen(context, (names) => names.forEach(wake));
    },
    async reconcile(fence, context) {
      const { mirror, clock } = context;
      const { metadata, spec, status } = fence;
      if (isOver(fence)) return afterwards(fence, context);
      // In turn, or two Fences of one node could begin together.
      if (status.phase === "Pending") {
        await inTurn(context, () => recordOutcome(Fence, fence, outcomeOf(begin(fence, mirror, clock.now())), context));
        return {};
      }
      const node = mirror.get(Node, { name: spec.nodeName });
      if (!node || !isAbout(fence, node)) return outcomeOf(withoutNode(fence, clock.now()), seconds(2));
      const sighting = lookout.of(spec.nodeName);
      if (!sighting || node.status.bar?.fence !== metadata.name) return { again: SOON };
      if (!barredAt.has(metadata.uid)) barredAt.set(metadata.uid, clock.elapsed());

      const pause = status.phase === "Fencing" ? SOON : seconds(status.proof ? 10 : 2);
      const known: Case = {
        fence,
        node,
        cluster: mirror.get(Cluster, { name: CLUSTER_NAME }),
        view: mirror,
        sighting,
        isPrimary: spec.nodeName === primary,
        now: clock.now(),
        barredAt: barredAt.get(metadata.uid) ?? Infinity,
        power: () => inquiries.power(node, pause, context),
        door: () => inquiries.door(node, context),
      };
      const next = await perform(status.proof ? recover(known) : seekProof(known), known, context);
      return next ? outcomeOf(next, Math.min(pause, seconds(1))) : { again: SOON };
    },
  });
}
