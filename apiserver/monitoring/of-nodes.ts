import type { Fleet } from "../../placement/fleet.ts";
import { isReady, verdictOf } from "../../resources/definition/conditions.ts";
import { Fence, isOver } from "../../resources/fence.ts";
import { FENCEABLE } from "../../resources/fencing.ts";
import { AGENT_SILENT, Node } from "../../resources/node.ts";
import type { Objects } from "../access/objects.ts";
import { bytesIn, countBy, type Family, familiesOver, family, holds, secondsAt } from "./families.ts";
import { faultsIn } from "./of-cluster.ts";
import { wordsOf } from "./words.ts";

/** The nodes, what is booked on them, and their fences. */
export function ofNodes(objects: Objects, fleet: Fleet): Family[] {
  const nodes = objects.list(Node);
  const fences = objects.list(Fence);
  const named = ({ metadata }: Node) => ({ node: metadata.name });
  const each = familiesOver(nodes, named);
  const room = ({ metadata }: Node) => fleet.roomOn(metadata.name);
  // The last report of a silent node says nothing of the present.
  const usage = (node: Node) => (verdictOf(node).reason === AGENT_SILENT ? undefined : node.status.usage);
  const pools = nodes.flatMap((node) => (node.status.pools ?? []).map((pool) => ({ node, pool })));
  const ofPools = familiesOver(pools, ({ node, pool }) => ({ ...named(node), pool: pool.name }));
  return [
    family("node_info", "Always 1.", () => nodes.map((node) => [{ ...named(node), role: node.spec.role }, 1])),
    each("node_ready", "Whether the Node is Ready.", isReady),
    each("node_cordoned", "Whether it takes no new VMs.", ({ spec }) => spec.unschedulable),
    each("node_fenceable", "Whether it could be fenced.", (node) => holds(node, FENCEABLE)),
    each("node_health_score", "100, less the points of the faults that count.", ({ status }) => status.health?.score),
    family("node_fault_points", "The points of each fault of a node.", () =>
      nodes.flatMap((node) => faultsIn(node.status.health, named(node))),
    ),
    each("node_cpus", "The server's CPUs.", ({ status }) => status.capacity?.cpus),
    each("node_memory_bytes", "The server's memory.", ({ status }) => bytesIn(status.capacity?.memory)),
    each("node_used_cpus", "CPUs that the host and its guests keep busy.", (node) => {
      const millis = usage(node)?.cpuMillis;
      return millis && millis / 1000;
    }),
    each("node_used_memory_bytes", "Memory that is not available.", (node) => bytesIn(usage(node)?.memory)),
    each("node_bookable_cpus", "CPUs that can be booked, with overcommit.", (node) => room(node)?.capacity.cpus),
    each("node_booked_cpus", "CPUs that are booked.", (node) => room(node)?.used.cpus),
    each("node_bookable_memory_bytes", "Memory that can be booked.", (node) => room(node)?.capacity.memory),
    each("node_booked_memory_bytes", "Memory that is booked.", (node) => room(node)?.used.memory),
    each("node_vms", "VMs that are booked on it.", (node) => room(node)?.count),
    ofPools("node_pool_capacity_bytes", "A Local Pool's filesystem.", ({ pool }) => bytesIn(pool.capacity)),
    ofPools("node_pool_available_bytes", "What is free there, in whole Gi.", ({ pool }) => bytesIn(pool.available)),

    family("fences", "The Fences that are kept.", () =>
      countBy("phase", wordsOf(Fence, "phase"), fences, ({ status }) => status.phase),
    ),
    family("node_fence", "1 for the phase of a node's Fence, until that is over.", () => {
      // A second Fence of a node is Pending for a moment, and may find another that is.
      const open = fences.filter((fence) => !isOver(fence));
      const distinct = new Map(open.map(({ spec, status }) => [`${spec.nodeName} ${status.phase}`, { spec, status }]));
      return [...distinct.values()].map(({ spec, status }) => [{ node: spec.nodeName, phase: status.phase }, 1]);
    }),
    each("node_last_fenced_timestamp_seconds", "When its latest Fence began, if that got a proof.", ({ status }) =>
      status.lastFence?.proof ? secondsAt(status.lastFence.time) : undefined,
    ),
  ];
}
