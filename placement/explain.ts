import { some } from "../resources/values/lists.ts";
import { formatSize } from "../resources/values/size.ts";
import type { Refusal } from "./model.ts";

const MOST_NODES_NAMED = 5;

/** Why no node fits, and what to try. Of many nodes, the one that came closest speaks for all with the same cause. */
export function explain(refusals: Map<string, Refusal>): string {
  if (refusals.size === 0) return "no node fits: the cluster has no nodes. Run `skerry up` without --no-agent";
  // The nodes that came closest say the most.
  const far = ([, { cause }]: [string, Refusal]) =>
    cause === "N+1" ? -1 : Number(cause === "Pinned" || cause === "NotSelected");
  const free = ([, refusal]: [string, Refusal]) => ("free" in refusal ? refusal.free : 0);
  const sorted = [...refusals].sort((a, b) => far(a) - far(b));
  const groups = new Map<string, [string, Refusal][]>();
  for (const entry of sorted) {
    const key = refusals.size > MOST_NODES_NAMED ? entry[1].cause : entry[0];
    if (!groups.get(key)?.push(entry)) groups.set(key, [entry]);
  }
  const told = [...groups.values()].map((group) => {
    const closest = group.reduce((a, b) => (free(b) > free(a) ? b : a));
    const [reason, wayOut] = tell(...closest);
    const others = group.flatMap((entry) => (entry === closest ? [] : [entry[0]]));
    return { reason: others.length > 0 ? `${reason} (likewise ${some(others)})` : reason, wayOut };
  });
  return `no node fits: ${told.map(({ reason }) => reason).join("; ")}. Try: ${told[0]?.wayOut}`;
}

/** Why one node does not fit, and what to try. */
export function tell(node: string, refusal: Refusal): [reason: string, wayOut: string] {
  switch (refusal.cause) {
    case "Pinned":
      return [`${node} does not hold Volume ${refusal.volume}, which is on ${refusal.node}`, "use Volumes of one node"];
    case "NotSelected":
      return [`${node} does not match spec.placement`, "change spec.placement or the nodes' labels"];
    case "NotReady":
      return [`${node} is not ready (${refusal.trouble})`, `kubectl describe nodes.skerry.dev ${node}`];
    case "Cordoned":
      return [`${node} is cordoned`, `kubectl skerry ready ${node}`];
    case "Closed":
      return [
        `${node} takes nothing new while Provider ${refusal.provider} is closed`,
        `remove spec.closed with kubectl edit provider ${refusal.provider}`,
      ];
    case "Tainted":
      return [`${node} has the taint ${refusal.key}`, "tolerate it in spec.placement.tolerations"];
    case "Lacks":
      return [`${node} lacks ${refusal.what}`, "kubectl get pools,networks -o wide"];
    case "CPUFeature":
      return [`${node} lacks the CPU feature ${refusal.what}`, "change spec.placement.cpuFeatures"];
    case "Incompatible":
      return [
        `${node} lacks ${refusal.what}, with which the guest was started`,
        "set spec.migration.method to LiveOrRestart, or restart the VM with a spec.cpu.model that all nodes have",
      ];
    case "Memory":
      return [
        `${node} has ${formatSize(refusal.free)} of memory free, and this needs ${formatSize(refusal.needed)} with overhead`,
        "lower spec.memory, or set another VM's state to Disabled",
      ];
    case "CPUs":
      return [
        `${node} has ${refusal.free} CPUs free, and this needs ${refusal.needed}`,
        "lower spec.cpus, set another VM's state to Disabled, or raise the Cluster's spec.cpuOvercommit",
      ];
    case "Space":
      return [
        `${node} has ${formatSize(refusal.free)} free in Pool ${refusal.pool}, and this needs ${formatSize(refusal.needed)}`,
        "use smaller disks, delete Volumes, or raise the Cluster's spec.placement.storageOvercommit",
      ];
    case "Affinity":
      return [
        `${node} is not ${near(refusal)}, as an affinity rule asks`,
        `make room on ${refusal.node}, or make the rule in spec.placement.affinity preferred`,
      ];
    case "AntiAffinity":
      return [
        `${node} is ${near(refusal)}, which an anti-affinity rule forbids`,
        "add a node, or make the rule in spec.placement.antiAffinity preferred",
      ];
    case "N+1":
      return [
        `${node} has room, but N+1 would break: the loss of ${refusal.loss} would leave a VM with nowhere to go`,
        "add a node, set another VM's state to Disabled, or set the Cluster's spec.placement.redundancy.mode to Warn",
      ];
  }
}

const near = ({ other, node, topologyKey }: Extract<Refusal, { other: string }>): string =>
  topologyKey ? `in the same ${topologyKey} as ${other} (on ${node})` : `the node of ${other}`;
