import type { TUnsafe } from "@sinclair/typebox";
import { progress } from "../definition/conditions.ts";
import { dictionary, flag, group, list, optional, text } from "../definition/fields.ts";
import { defineKind, type ObjectOf } from "../definition/kind.ts";
import { Node, type Taint } from "../node.ts";
import type { View } from "./view.ts";

const taints: TUnsafe<Taint[]> = Node.schema.properties.spec.properties.taints;

export const CoreNode = defineKind({
  group: "",
  kind: "Node",
  plural: "nodes",
  shortNames: ["no"],
  description: "A server as Kubernetes' tools know it. The whole of it is at nodes.skerry.dev.",
  namespaced: false,
  fields: {
    spec: group(
      "What can be set here. The rest is set at nodes.skerry.dev.",
      { unschedulable: optional(flag("Keeps new VMs off this node.")), taints: optional(taints) },
      { default: {} },
    ),
    status: optional(
      group("What is observed.", {
        conditions: progress.conditions,
        capacity: optional(dictionary("The cpu and memory that the server has.")),
        allocatable: optional(dictionary("The cpu and memory that VMs can book.")),
        addresses: list(
          "How it is reached.",
          group("An address.", { type: text("Its sort."), address: text("Itself.") }),
        ),
        nodeInfo: group("Its software.", {
          operatingSystem: text("Always linux."),
          kernelVersion: optional(text("The version of Linux.")),
          containerRuntimeVersion: optional(text("The version of libvirt.")),
        }),
      }),
    ),
  },
  selectableFields: ["spec.unschedulable"],
});

const amounts = (given: Node["status"]["capacity"]) => given && { cpu: `${given.cpus}`, memory: given.memory };

export const nodeView: View<Node, ObjectOf<typeof CoreNode>> = {
  kind: CoreNode,
  source: Node,
  instead: "A node is made by its agent, when the server joins the cluster",
  show(node) {
    const { metadata, spec, status } = node;
    const { endpoint, versions } = status;
    return {
      metadata,
      spec: { unschedulable: spec.unschedulable, ...(spec.taints && { taints: spec.taints }) },
      status: {
        // Tools take any other condition of a Node that is True for a fault, which Reconciling is not.
        conditions: status.conditions.filter(({ type }) => type !== "Reconciling" && type !== "Stalled"),
        capacity: amounts(status.capacity),
        allocatable: amounts(status.allocatable),
        addresses: [
          ...(endpoint ? [{ type: "InternalIP", address: endpoint.address }] : []),
          { type: "Hostname", address: metadata.name },
        ],
        nodeInfo: {
          operatingSystem: "linux",
          kernelVersion: versions?.kernel,
          containerRuntimeVersion: versions && `libvirt://${versions.libvirt}`,
        },
      },
    };
  },
  absorb(node, { metadata, spec }) {
    const { unschedulable: _was, taints: _had, ...hidden } = node.spec;
    return { ...node, metadata, spec: { ...hidden, ...spec } as Node["spec"] };
  },
};
