import { CLUSTER_NAME, Cluster } from "../../resources/cluster.ts";
import { Secret } from "../../resources/core/secret.ts";
import {
  type Condition,
  ready,
  stalled,
  type Verdict,
  verdictOf,
  waiting,
} from "../../resources/definition/conditions.ts";
import { isDeleting } from "../../resources/definition/metadata.ts";
import { Fence } from "../../resources/fence.ts";
import { FENCED } from "../../resources/fencing.ts";
import { LONGEST_GAP } from "../../resources/heartbeat.ts";
import { AGENT_SILENT, Node } from "../../resources/node.ts";
import { VirtualMachineInstance } from "../../resources/virtual-machine-instance.ts";
import { type Duration, seconds } from "../../runtime/clock.ts";
import { type Context, reconciler, watch } from "../../runtime/reconciler.ts";
import { actingFence, fencesOf } from "../fence/indexes.ts";
import { barOf, fencedBy, lastFenceOf } from "../fence/standing.ts";
import { CLEAN_STOP, type Finding, graceOf, judgeSilence } from "../fence/suspicion.ts";
import type { Watchers } from "../fence/watchers.ts";
import { isSilent, type Sighting } from "./lookout.ts";

const PATIENCE = seconds(15);
const SOON: Duration = 250;

function judge({ metadata, status }: Node, agentSilent: boolean, barred: boolean, fenced: Condition): Verdict {
  if (agentSilent) {
    const advice = `Guests there may well be running; check Skerry on ${metadata.name}`;
    return waiting(AGENT_SILENT, `its agent is silent. ${fenced.message || advice}`);
  }
  if (barred) return waiting(FENCED, fenced.message);
  if (status.problem) return stalled("CannotRunGuests", status.problem);
  if (!status.allocatable) return waiting("Starting", "its agent has not reported yet");
  return ready(
    "Ready",
    status.virtualization === "KVM" ? "" : "there is no KVM here, so guests are emulated, and slow",
  );
}

/** Says whether each node is Ready, bars one that is being fenced, and begins a Fence where its silence calls for one. */
export function nodes({ primary, lookout, inquiries, crowd }: Watchers) {
  let leadingSince: Duration = 0;

  function suspect(node: Node, sighting: Sighting, context: Context): Finding {
    const cluster = context.mirror.get(Cluster, { name: CLUSTER_NAME });
    const pause = sighting.silentFor < 2 * graceOf(cluster) ? SOON : seconds(5);
    return judgeSilence({
      node,
      sighting,
      cluster,
      isPrimary: node.metadata.name === primary,
      crowd: crowd(context.mirror),
      power: () => inquiries.power(node, pause, context),
      door: () => inquiries.door(node, context),
    });
  }

  async function beginFence({ metadata: { name } }: Node, { reason }: Finding, { mirror, clock }: Context) {
    if (fencesOf(name, mirror).some(({ status }) => status.phase === "Pending")) return;
    const stamp = new Date(clock.now()).toISOString().replace(/\D/g, "");
    await mirror.create(Fence, {
      metadata: {
        name: `${name.slice(0, 200)}-${stamp.slice(0, 8)}-${stamp.slice(8, 14)}`,
      },
      spec: { nodeName: name, cause: "Silence", foundOff: reason === "PoweredOff" || undefined },
    });
  }

  return reconciler({
    name: "nodes",
    for: Node,
    concurrency: 4,
    reads: [Cluster, Secret],
    watches: [
      watch(Fence, ({ spec }) => [{ name: spec.nodeName }]),
      watch(
        VirtualMachineInstance,
        ({ spec }) => [{ name: spec.nodeName }],
        (now, before) => !now || !now.spec.fenced !== !before?.spec.fenced,
      ),
    ],
    listen(context, enqueue) {
      leadingSince = context.clock.elapsed();
      lookout.listen(context, (names) => enqueue(names.map((name) => ({ name }))));
      inquiries.onAnswer((name) => enqueue([{ name }]));
    },
    async reconcile(node, context) {
      const { mirror, clock } = context;
      const { name } = node.metadata;
      const sighting = lookout.of(name);
      if (!sighting) return { again: SOON };
      const fence = actingFence(node, mirror);
      const silent = isSilent(sighting);
      if (!silent && !fence) inquiries.forget(name);
      const finding = silent && !fence && !isDeleting(node) ? suspect(node, sighting, context) : undefined;
      if (finding?.fence) return beginFence(node, finding, context).then(() => ({ again: SOON }));

      // A late heartbeat is not worth a write, but a clean stop must be on record before the coordinators restart.
      const told = finding && (sighting.silentFor > LONGEST_GAP || finding.reason === CLEAN_STOP) ? finding : undefined;
      const { reason = "NotFenced", message = "" } = told ?? {};
      const fenced: Condition = fence ? fencedBy(fence) : { type: FENCED, status: "False", reason, message };
      // After an outage of the control plane, the agents need a moment to find it again.
      const doubted = verdictOf(node).reason === AGENT_SILENT || !node.status.allocatable;
      const agentSilentFor = Math.min(sighting.agentSilentFor, doubted ? Infinity : clock.elapsed() - leadingSince);
      const agentSilent = agentSilentFor >= PATIENCE || (fence !== undefined && silent);
      const latest = fencesOf(name, mirror).find(({ status }) => status.nodeUid === node.metadata.uid);
      const last = fence ?? latest;
      const urgent = finding && sighting.silentFor < 2 * graceOf(mirror.get(Cluster, { name: CLUSTER_NAME }));
      return {
        verdict: isDeleting(node) ? undefined : judge(node, agentSilent, fence !== undefined, fenced),
        status: { bar: fence && barOf(fence, mirror), ...(last && { lastFence: lastFenceOf(last) }) },
        conditions: [fenced],
        again: urgent ? SOON : silent || sighting.agentSilentFor > LONGEST_GAP ? seconds(1) : undefined,
      };
    },
    async absent({ name }) {
      inquiries.forget(name);
    },
  });
}
