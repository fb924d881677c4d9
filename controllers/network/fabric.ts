import { isDeepStrictEqual } from "node:util";
import { CLUSTER_NAME, Cluster } from "../../resources/cluster.ts";
import { Node } from "../../resources/node.ts";
import { isAddress, isAddress6 } from "../../resources/values/subnet.ts";
import { reconciler, watch } from "../../runtime/reconciler.ts";

/** What one node reports goes into the firewall and FRR of all the others. */
const isIp = (text: string) => isAddress(text) || isAddress6(text);

const addressOf = ({ status: { endpoint } }: Node) =>
  endpoint && isIp(endpoint.address) ? endpoint.address : undefined;

/** A node that is down stays in it, since its guests may well be running, until a Fence cuts them off. */
export function fabricOf(nodes: Node[]): NonNullable<Cluster["status"]["fabric"]> {
  const age = ({ metadata }: Node) => `${metadata.creationTimestamp} ${metadata.name}`;
  const all = nodes.filter(addressOf).sort((a, b) => age(a).localeCompare(age(b)));
  const members = all.filter(({ status }) => !status.bar?.cutOff);
  const cutOff = all.flatMap((node) => (node.status.bar?.cutOff && addressOf(node)) || []);
  const withRole = (role: string) => members.flatMap((node) => (node.spec.role === role && addressOf(node)) || []);
  const [coordinators, hypervisors] = [withRole("Coordinator"), withRole("Hypervisor")];
  // Where there is only one coordinator, the oldest hypervisor stands in while that is away.
  const deputies = coordinators.length === 1 && hypervisors.length > 1 ? 1 : 0;
  return {
    reflectors: [...coordinators, ...hypervisors.slice(0, deputies)],
    clients: hypervisors.slice(deputies),
    guarded: [...new Set([...all.flatMap(({ status }) => status.fabric?.addresses ?? []), ...cutOff])].filter(isIp),
    ...(cutOff.length > 0 && { cutOff }),
  };
}

const standing = (node: Node | undefined) =>
  node && [addressOf(node), node.spec.role, node.status.fabric?.addresses, node.status.bar?.cutOff];

/** Tells the agents, which see only their own Node, who else carries the Networks. */
export const fabric = reconciler({
  name: "fabric",
  for: Cluster,
  watches: [
    watch(
      Node,
      () => [{ name: CLUSTER_NAME }],
      (now, before) => !isDeepStrictEqual(standing(now), standing(before)),
    ),
  ],
  reconcile: (_cluster, { mirror }) => ({ status: { fabric: fabricOf(mirror.all(Node)) } }),
});
