import { CLUSTER_NAME, Cluster } from "../../resources/cluster.ts";
import { ready, stalled, verdictOf } from "../../resources/definition/conditions.ts";
import { isDeleting } from "../../resources/definition/metadata.ts";
import type { Result } from "../../resources/health.ts";
import { admittedPrograms, HealthCheck, MOST_PROGRAMS } from "../../resources/health-check.ts";
import { Node } from "../../resources/node.ts";
import { OSD } from "../../resources/osd.ts";
import { VirtualMachine } from "../../resources/virtual-machine.ts";
import { type Instant, seconds } from "../../runtime/clock.ts";
import { gather } from "../../runtime/gather.ts";
import { indexBy } from "../../runtime/informer.ts";
import { type Reconciler, reconciler, referencesTo, type Watch, watch, whenChanges } from "../../runtime/reconciler.ts";
import { osdsByNode } from "../ceph/osds.ts";
import { judgeCluster } from "./judge-cluster.ts";
import { judgeNode } from "./judge-node.ts";

const CLUSTER = { name: CLUSTER_NAME };
/** No node has this name. */
const NOWHERE = "";

/** For a VM that is not Ready: its node. */
const amissOn = (vm: VirtualMachine) => (verdictOf(vm).state === "Ready" ? [] : [vm.status.nodeName ?? NOWHERE]);
const vmsAmiss = indexBy(VirtualMachine, amissOn);

const whenStandingChanges = whenChanges((vm: VirtualMachine) => [verdictOf(vm).state, vm.status.nodeName]);
const whenEdited = whenChanges(({ metadata }: HealthCheck) => metadata.generation);

/** Like `watches`, but a second's worth of changes makes one pass. A score is not worth a write for each. */
const unhurried = (watches: Watch[]): Pick<Reconciler, "reads" | "listen"> => ({
  reads: watches.map(({ kind }) => kind),
  listen(context, enqueue) {
    const { mirror } = context;
    const soon = gather(enqueue, seconds(1), context);
    for (const { kind, affects, when } of watches) {
      mirror.informer(kind).onChange((...versions) => {
        if (when?.(...versions) ?? true) soon(versions.flatMap((one) => (one ? affects(one, mirror) : [])));
      });
    }
  },
});

function untilNext(due: Instant[], now: Instant) {
  const next = due.reduce((first, at) => (at > now ? Math.min(first, at) : first), Number.POSITIVE_INFINITY);
  return Number.isFinite(next) ? next - now : undefined;
}

const nodeHealth = reconciler({
  name: "node-health",
  for: Node,
  ...unhurried([
    watch(
      VirtualMachine,
      (vm) => amissOn(vm).flatMap((name) => (name === NOWHERE ? [] : [{ name }])),
      whenStandingChanges,
    ),
    watch(
      OSD,
      ({ spec }) => [{ name: spec.nodeName }],
      whenChanges((osd) => [osd.status.ceph?.up, osd.status.ceph?.in, isDeleting(osd)]),
    ),
    watch(
      Cluster,
      (_cluster, view) => referencesTo(view.all(Node)),
      whenChanges(({ spec, status }) => [spec.acknowledgements, status.coordinators]),
    ),
    watch(HealthCheck, (_check, view) => referencesTo(view.all(Node)), whenEdited),
  ]),
  reconcile(node, { mirror, clock }) {
    if (isDeleting(node)) return {};
    const { name } = node.metadata;
    const facts = {
      node,
      cluster: mirror.get(Cluster, CLUSTER),
      declared: mirror.all(HealthCheck),
      vms: mirror.lookup(vmsAmiss, name),
      osds: mirror.lookup(osdsByNode, name),
    };
    const now = clock.now();
    const { health, due } = judgeNode(facts, now);
    return { status: { health }, again: untilNext(due, now) };
  },
});

const clusterHealth = reconciler({
  name: "cluster-health",
  for: Cluster,
  ...unhurried([
    watch(VirtualMachine, (vm) => (amissOn(vm).includes(NOWHERE) ? [CLUSTER] : []), whenStandingChanges),
    watch(
      Node,
      () => [CLUSTER],
      whenChanges((node) => [node.status.health?.faults, isDeleting(node)]),
    ),
  ]),
  reconcile(cluster, { mirror, clock }) {
    const nodes = mirror.all(Node).filter((node) => !isDeleting(node));
    const now = clock.now();
    const { health, due } = judgeCluster({ cluster, nodes, unplaced: mirror.lookup(vmsAmiss, NOWHERE) }, now);
    return { status: { health }, again: untilNext(due, now) };
  },
});

/** A HealthCheck is Ready when it is in force, whatever it finds: a failing disk must not hold up a sync from Git. */
const healthChecks = reconciler({
  name: "health-checks",
  for: HealthCheck,
  ...unhurried([
    watch(HealthCheck, (_check, view) => referencesTo(view.all(HealthCheck)), whenEdited),
    watch(
      Node,
      (_node, view) => referencesTo(view.all(HealthCheck)),
      whenChanges(({ status }) => status.health?.checks),
    ),
  ]),
  reconcile(check, { mirror }) {
    const { metadata, spec } = check;
    const results = mirror
      .all(Node)
      .flatMap(({ status }) => status.health?.checks.find(({ name }) => name === metadata.name) ?? []);
    const count = (wanted: Result) => results.filter(({ result }) => result === wanted).length;
    const nodes = {
      passing: count("Passing"),
      warning: count("Warning"),
      failing: count("Failing"),
      unknown: count("Unknown"),
    };
    if (spec.disabled) return { status: { nodes }, verdict: ready("Disabled", "it is off, as declared") };
    const excess = spec.command && !admittedPrograms(mirror.all(HealthCheck)).includes(check);
    const message = `only the ${MOST_PROGRAMS} oldest programs run; delete or disable another HealthCheck`;
    return { status: { nodes }, verdict: excess ? stalled("TooManyPrograms", message) : ready("InForce") };
  },
});

export const health: Reconciler[] = [nodeHealth, clusterHealth, healthChecks];
