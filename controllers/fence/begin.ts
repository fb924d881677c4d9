import { CLUSTER_NAME, Cluster } from "../../resources/cluster.ts";
import { waiting } from "../../resources/definition/conditions.ts";
import { isDeleting } from "../../resources/definition/metadata.ts";
import type { Fence } from "../../resources/fence.ts";
import { Node } from "../../resources/node.ts";
import { canonical, isAddress, isAddress6 } from "../../resources/values/subnet.ts";
import type { Instant } from "../../runtime/clock.ts";
import { indexBy } from "../../runtime/informer.ts";
import type { View } from "../../runtime/mirror.ts";
import { actingFence } from "./indexes.ts";
import { callOff, type Report, record } from "./steps.ts";

const isIp = (text: string | undefined): text is string => !!text && (isAddress(text) || isAddress6(text));
const setOf = (texts: (string | undefined)[]) => new Set(texts.filter(isIp).map(canonical));

/** Those by which it is known to reach the others. */
const mainAddresses = ({ status }: Node) => [status.ceph?.address, status.endpoint?.address, status.member?.address];

const allAddresses = (node: Node) => [...setOf([...mainAddresses(node), ...(node.status.fabric?.addresses ?? [])])];

const nodesByAddress = indexBy(Node, allAddresses);

/**
 * The addresses that are this node's and no other's. They come from its own record alone: whoever has a disk open may
 * already be its successor. Empty where blocking them would not be enough.
 */
export function ownAddresses(node: Node, view: View): string[] {
  const floating = Object.values(view.get(Cluster, { name: CLUSTER_NAME })?.spec.floatingAddresses ?? {});
  const isTaken = (address: string) =>
    [...floating, "127.0.0.1", "::1"].includes(address) ||
    view.lookup(nodesByAddress, address).some(({ metadata }) => metadata.name !== node.metadata.name);
  return [...setOf(mainAddresses(node))].some(isTaken) ? [] : allAddresses(node).filter((address) => !isTaken(address));
}

/** The first step of a Fence. A node has one at a time. */
export function begin(fence: Fence, view: View, now: Instant): Report {
  const { nodeName: name, cause, foundOff } = fence.spec;
  const known = { fence, now };
  const node = view.get(Node, { name });
  if (isDeleting(fence)) return callOff(known, "Deleted", "it was deleted");
  if (!node) return callOff(known, "NodeNotFound", `there is no node ${name}. See: kubectl get nodes`);
  const other = actingFence(node, view)?.metadata.name;
  if (other) return callOff(known, "Duplicate", `Fence ${other} is under way. Try: kubectl skerry fence ${name}`);
  const why =
    cause === "Operator"
      ? "an operator asked for it"
      : `it is silent, and ${foundOff ? "its BMC reads off" : "its grace is over"}`;
  return record(
    known,
    ["Began", why],
    { phase: "Fencing", nodeUid: node.metadata.uid, storage: { addresses: ownAddresses(node, view) } },
    waiting("Fencing", `waiting for proof that the guests of ${name} cannot write`),
  );
}
