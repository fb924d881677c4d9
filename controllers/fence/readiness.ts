// Says ahead of need whether a node could be fenced, and whether the cluster would do it.

import { CLUSTER_NAME, Cluster, fencingOf } from "../../resources/cluster.ts";
import { SYSTEM_NAMESPACE } from "../../resources/core/namespace.ts";
import { Secret } from "../../resources/core/secret.ts";
import type { Condition } from "../../resources/definition/conditions.ts";
import { FENCEABLE, FENCING } from "../../resources/fencing.ts";
import { Node } from "../../resources/node.ts";
import { type Duration, minutes, seconds, sleep } from "../../runtime/clock.ts";
import { recordOutcome } from "../../runtime/outcome.ts";
import { type Context, type Outcome, reconciler, referencesTo, watch } from "../../runtime/reconciler.ts";
import { isSilent, SUSPECT } from "../node/lookout.ts";
import { accessTo, type BmcProblem, learnedOf, sharingBmc, WRONG_MACHINE } from "./access.ts";
import { ownAddresses } from "./begin.ts";
import type { BmcAccess } from "./bmc/bmc.ts";
import { problemOf } from "./inquiries.ts";
import { isMassSilence, MANY_SILENT } from "./suspicion.ts";
import type { Watchers } from "./watchers.ts";

const RECHECK = minutes(5);
const RECHECK_FAILED = seconds(30);

export const blocksStorage = (cluster: Cluster | undefined): boolean =>
  cluster?.status.ceph?.fsid !== undefined && fencingOf(cluster).withoutPowerControl === "BlockStorage";

function fenceable(problem: BmcProblem | undefined, byStorage: boolean): Omit<Condition, "type"> {
  if (!problem) return { status: "True", reason: "PowerControl", message: "its BMC answers" };
  const rest = byStorage ? "It can only be blocked from storage" : "If it dies, its VMs wait for an operator";
  const message = `${problem.message}. ${rest}`;
  if (problem.reason !== "NoBmc") return { status: "False", reason: problem.reason, message };
  return byStorage
    ? { status: "True", reason: "StorageOnly", message }
    : { status: "False", reason: "NoMeans", message };
}

interface Check {
  of: string;
  due: Duration;
  problem?: BmcProblem;
  learned?: Node["status"]["bmc"];
}

/** Tries each running node's BMC, so that a wrong password or address shows before an outage. */
export function bmcChecks({ lookout, bmcs }: Watchers) {
  const checks = new Map<string, Check>();

  /** Undefined where the node may have died just then. */
  async function check(node: Node, access: BmcAccess, { clock, signal }: Context) {
    const { address } = access;
    try {
      const { power, cipherSuite } = await bmcs.read({ ...access, cipherSuite: node.spec.bmc?.cipherSuite }, signal);
      // The other machine may be switched on, so a wrong address stays wrong.
      if (learnedOf(node)?.wrongMachine) return { problem: WRONG_MACHINE, learned: learnedOf(node) };
      if (power === "On") return { learned: { address, cipherSuite } };
      await sleep(clock, 2 * SUSPECT, signal);
      const { silentFor = Infinity, steadyFor = 0 } = lookout.of(node.metadata.name) ?? {};
      const ranOn = silentFor < SUSPECT && steadyFor > 3 * SUSPECT && (await bmcs.read(access, signal)).power === "Off";
      const still = ranOn && (await sleep(clock, 2 * SUSPECT, signal).then(() => lookout.of(node.metadata.name)));
      return still && !isSilent(still)
        ? { problem: WRONG_MACHINE, learned: { address, wrongMachine: true } }
        : undefined;
    } catch (error) {
      return { problem: problemOf(error), learned: learnedOf(node) };
    }
  }

  return reconciler({
    name: "bmc-checks",
    for: Node,
    concurrency: 4,
    watches: [
      watch(
        Node,
        (node, view) => referencesTo(sharingBmc(node, view)),
        (now, before) => now?.spec.bmc?.address !== before?.spec.bmc?.address,
      ),
      watch(Secret, ({ metadata: { namespace, name } }, view) =>
        namespace === SYSTEM_NAMESPACE
          ? referencesTo(view.all(Node).filter(({ spec }) => spec.bmc?.credentialsSecret === name))
          : [],
      ),
      watch(
        Cluster,
        (_cluster, view) => referencesTo(view.all(Node)),
        (now, before) => blocksStorage(now) !== blocksStorage(before),
      ),
    ],
    listen: (context, enqueue) => lookout.listen(context, (names) => enqueue(names.map((name) => ({ name })))),
    async reconcile(node, context) {
      const { mirror, clock } = context;
      const { name, uid } = node.metadata;
      const sighting = lookout.of(name);
      if (!sighting || isSilent(sighting)) return {};
      const access = accessTo(node, mirror);
      const of = JSON.stringify([uid, node.spec.bmc, { ...access, cipherSuite: undefined }]);
      let last = checks.get(name);
      if (last?.of !== of || last.due <= clock.elapsed()) {
        const found =
          "reason" in access ? { problem: access, learned: learnedOf(node) } : await check(node, access, context);
        if (!found) return { again: seconds(5) };
        last = { ...found, of, due: clock.elapsed() + (found.problem && node.spec.bmc ? RECHECK_FAILED : RECHECK) };
        checks.set(name, last);
      }
      const byStorage = blocksStorage(mirror.get(Cluster, { name: CLUSTER_NAME }));
      const sharesAddress = byStorage && ownAddresses(node, mirror).length === 0;
      const condition = fenceable(last.problem, byStorage && !sharesAddress);
      if (sharesAddress) condition.message += ". It has no address of its own by which Ceph could block it";
      if (sighting.watchdogProblem) condition.message += `. Its watchdog is not armed: ${sighting.watchdogProblem}`;
      const outcome: Outcome<Node> = { status: { bmc: last.learned }, conditions: [{ type: FENCEABLE, ...condition }] };
      const latest = mirror.get(Node, { name });
      if (latest?.metadata.generation === node.metadata.generation) await recordOutcome(Node, latest, outcome, context);
      return { again: last.due - clock.elapsed() };
    },
    async absent({ name }) {
      checks.delete(name);
    },
  });
}

/** Says on the Cluster what holds all fencing back. */
export const fencingHolds = ({ lookout, crowd }: Watchers) =>
  reconciler({
    name: "fencing-holds",
    for: Cluster,
    reads: [Node],
    listen: (context, enqueue) => lookout.listen(context, () => enqueue([{ name: CLUSTER_NAME }])),
    reconcile({ spec }, { mirror }) {
      if (!lookout.all) return {};
      const { expected, heard } = crowd(mirror);
      const held = (reason: string, why: string) => ({
        status: "False" as const,
        reason,
        message: `no node is fenced: ${why}`,
      });
      const condition = spec.maintenance
        ? held("Maintenance", "the cluster is in maintenance mode")
        : isMassSilence(crowd(mirror))
          ? held("ManySilent", MANY_SILENT)
          : { status: "True" as const, reason: "Armed", message: "a node that dies is fenced" };
      const unsettled = heard < expected || [...lookout.all.values()].some(isSilent);
      return { conditions: [{ type: FENCING, ...condition }], again: unsettled ? seconds(1) : undefined };
    },
  });
