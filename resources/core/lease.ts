import { group, integer, optional, text, time } from "../definition/fields.ts";
import { defineKind, type ObjectOf } from "../definition/kind.ts";

export const Lease = defineKind({
  group: "coordination.k8s.io",
  kind: "Lease",
  plural: "leases",
  description: "A claim that its holder has to keep renewing: a leadership, or a node's sign of life.",
  namespaced: true,
  fields: {
    spec: group(
      "The claim.",
      {
        holderIdentity: optional(text("Who holds it. Empty when it is free.")),
        leaseDurationSeconds: optional(integer("How long others wait for a renewal, by their own clocks.")),
        acquireTime: optional(time("When the holder took it.")),
        renewTime: optional(time("When the holder last renewed it.")),
        leaseTransitions: optional(integer("How often it has been taken.")),
      },
      { default: {} },
    ),
  },
  columns: [{ name: "Holder", value: ({ spec }) => spec.holderIdentity }],
});
export type Lease = ObjectOf<typeof Lease>;

/**
 * A write that carries this header, as NAMESPACE/NAME/HOLDER, is stored only while that holder has that Lease.
 * Otherwise the answer is 409 with the reason `NOT_LEADER`.
 */
export const LEASE_HEADER = "skerry-lease";
export const NOT_LEADER = "NotLeader";
