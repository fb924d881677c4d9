import { type Static, Type } from "@sinclair/typebox";
import { choice, flag, formatted, group, integer, labels, list, optional, text } from "./definition/fields.ts";
import { labelSelector } from "./definition/selector.ts";
import { taintEffect } from "./node.ts";

// What a VirtualMachine and the Cluster declare about where VMs go.

export const STRATEGIES = [
  "MostFreeMemory",
  "LeastProvisionedMemory",
  "FewestCPUs",
  "FewestVMs",
  "LowestLoad",
  "Pack",
  "Random",
  "BiggestOutlier",
] as const;

/** On a VM: room is kept for it on other nodes. On the Cluster: that holds for every VM that can fail over. */
export const PROTECTED = "Protected";

const rules = (description: string) =>
  list(
    description,
    group("The VMs of this namespace that have these labels. With no labels given: all of them.", {
      ...labelSelector("").properties,
      topologyKey: optional(
        formatted("labelKey", "Nodes with the same value of this label count as one place. Left out: the node."),
      ),
      preferred: optional(flag("Makes it a wish, which gives way where it cannot be met. Left out: it is required.")),
    }),
    { maxItems: 8 },
  );

export const placement = group("Where it may start, and where it may move. A change moves no VM that runs.", {
  nodes: optional(list("Only these nodes.", formatted("subdomain", "A node."), { minItems: 1 })),
  nodeSelector: optional(labels("Only nodes with these labels.")),
  tolerations: optional(
    list(
      "Taints that do not keep it off a node.",
      group("A toleration.", {
        key: optional(formatted("labelKey", "The taint's key. Left out: any.")),
        operator: optional(choice("Exists accepts any value. Left out: Equal.", ["Equal", "Exists"])),
        value: optional(formatted("labelValue", "The taint's value.")),
        effect: optional(taintEffect),
      }),
    ),
  ),
  cpuFeatures: optional(
    list(
      "Only nodes that list all of these in status.cpuFeatures.",
      text("As libvirt names it, such as avx2.", { pattern: "^[a-z0-9][-a-z0-9_.]{0,62}$" }),
      { maxItems: 64 },
    ),
  ),
  affinity: optional(rules("VMs that it shares a place with.")),
  antiAffinity: optional(rules("VMs that it never shares a place with.")),
  strategy: optional(choice("Which of the nodes that fit it gets. Left out: the Cluster's.", STRATEGIES)),
});
export type Placement = Static<typeof placement>;

export const availability = group("How much it matters that it runs.", {
  restartOnNodeFailure: optional(
    flag(
      "Restarts it on another node when its own is fenced, and keeps room for that. " +
        "Left out: true. It has no effect on a VM with a disk in a Local Pool.",
    ),
  ),
  priority: optional(
    integer("Of the VMs that wait for room or fail over, the highest comes first. It stops no other VM. Left out: 0.", {
      maximum: 1_000_000,
    }),
  ),
});

export const PLACEMENT_DEFAULTS = {
  strategy: "MostFreeMemory",
  storageOvercommit: 2,
  rebalance: "Manual",
  redundancy: { mode: "Enforce", loss: "Node", rackLabel: "rack" },
} as const;

/** The part of the Cluster's spec that steers placement. */
export const placementSettings = group(
  "How VMs are given nodes.",
  {
    strategy: choice("Which of the nodes that fit a VM gets, unless it names a strategy itself.", STRATEGIES, {
      default: PLACEMENT_DEFAULTS.strategy,
    }),
    storageOvercommit: Type.Number({
      description: "How many bytes of Volumes may be booked for each byte of a Pool. Volumes take space as they fill.",
      minimum: 0.1,
      maximum: 1000,
      default: PLACEMENT_DEFAULTS.storageOvercommit,
    }),
    rebalance: choice(
      "Continuous moves VMs, one at a time, whenever `kubectl skerry rebalance` would.",
      ["Manual", "Continuous"],
      { default: PLACEMENT_DEFAULTS.rebalance },
    ),
    redundancy: group(
      "N+1: room that is kept for the VMs of nodes that are lost.",
      {
        mode: choice(
          "Enforce refuses a placement that takes that room. Warn allows it, and reports it. Ignore does not look.",
          ["Enforce", "Warn", "Ignore"],
          { default: PLACEMENT_DEFAULTS.redundancy.mode },
        ),
        loss: choice("What may be lost: any node, any rack, or any two nodes.", ["Node", "Rack", "TwoNodes"], {
          default: PLACEMENT_DEFAULTS.redundancy.loss,
        }),
        rackLabel: formatted(
          "labelKey",
          "The label that names a node's rack. A node without it is a rack of its own.",
          {
            default: PLACEMENT_DEFAULTS.redundancy.rackLabel,
          },
        ),
      },
      { default: {} },
    ),
  },
  { default: {} },
);
export type PlacementSettings = Static<typeof placementSettings>;
