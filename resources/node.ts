import { functionFields } from "./card.ts";
import {
  choice,
  flag,
  formatted,
  group,
  integer,
  list,
  listBy,
  optional,
  size,
  text,
  time,
} from "./definition/fields.ts";
import { defineSkerryKind, forbidden, type ObjectOf, statusColumn } from "./definition/kind.ts";
import { CLEANUP, isDeleting } from "./definition/metadata.ts";
import { nodeFabric } from "./fabric.ts";
import { bmc, bmcProblems, fenceStatusOfNode, watchdog } from "./fencing.ts";
import { healthColumn, healthStatusOfNode } from "./health.ts";
import { diagnosticStreams } from "./monitoring.ts";
import { sandboxSpecOfNode, sandboxStatusOfNode } from "./sandbox-drivers.ts";

export const taintEffect = choice("NoSchedule keeps new VMs off the node; PreferNoSchedule makes it the last choice.", [
  "NoSchedule",
  "PreferNoSchedule",
]);

const amounts = (description: string) => group(description, { cpus: integer("CPUs."), memory: size("Memory.") });

const report = {
  name: text("Its name."),
  uid: text("Its uid."),
  generation: integer("The generation that this report is about."),
  problem: optional(text("Why it does not work on this node.")),
};

export const Node = defineSkerryKind({
  kind: "Node",
  plural: "nodes",
  description: "A server. `skerry init` and `skerry join` register it, and deleting it removes it from the cluster.",
  namespaced: false,
  spec: {
    role: choice("A Coordinator runs the control plane as well as VMs.", ["Coordinator", "Hypervisor"], {
      default: "Hypervisor",
    }),
    unschedulable: flag("Keeps new VMs off this node. Those that are booked on it stay.", { default: false }),
    taints: optional(
      list(
        "Keep off the VMs that do not tolerate them.",
        group("A taint.", {
          key: formatted("labelKey", "Its name."),
          value: optional(formatted("labelValue", "Its value.")),
          effect: taintEffect,
          timeAdded: optional(time("When it was added.")),
        }),
        { maxItems: 64 },
      ),
    ),
    reservedMemory: size("Memory that is kept for the host and never booked for VMs.", { default: "1Gi" }),
    bmc: optional(bmc),
    watchdog: optional(watchdog),
    ...sandboxSpecOfNode,
  },
  status: {
    member: optional(
      group("The server that joined under this name.", {
        id: text("The fingerprint of its key."),
        address: text("Its address on the cluster network."),
        port: optional(integer("A coordinator's API port.", { minimum: 1, maximum: 65535 })),
      }),
    ),
    allocatable: optional(amounts("What VMs can book: the capacity less the reserve.")),
    capacity: optional(amounts("What the server has.")),
    usage: optional(
      group("What the host and its guests use, averaged over the time since the last report.", {
        cpuMillis: integer("Thousandths of a CPU."),
        memory: size("Memory that is not available for more."),
        time: time("When this was measured."),
      }),
    ),
    cpuFeatures: optional(list("The CPU features that guests can be given.", text("As libvirt names it."))),
    machineTypes: optional(list("The q35 machine types that its QEMU has.", text("Such as pc-q35-7.2."))),
    virtualization: optional(choice("KVM, or the much slower emulation where there is none.", ["KVM", "Emulation"])),
    versions: optional(
      group("The software on the node.", {
        kernel: text("Linux."),
        libvirt: text("libvirt."),
        qemu: text("QEMU."),
      }),
    ),
    endpoint: optional(
      group("Where the API server reaches the agent.", {
        address: text("An address of the node."),
        port: integer("The agent's port.", { minimum: 1, maximum: 65535 }),
      }),
    ),
    problem: optional(text("Why the agent cannot run VMs.")),
    pools: optional(
      listBy(
        "name",
        "The pools, as this node finds them.",
        group("A pool.", {
          ...report,
          capacity: optional(size("The size of its filesystem.")),
          available: optional(size("What is free there, rounded down to whole Gi.")),
        }),
      ),
    ),
    networks: optional(listBy("name", "The networks, as this node finds them.", group("A network.", report))),
    fabric: nodeFabric,
    dnsProblem: optional(text("Why this coordinator does not serve names.")),
    virtualFunctions: optional(
      listBy(
        "pci",
        "Those of the interfaces that SRIOV Networks name, less any that the node itself uses.",
        group("A virtual function.", { ...functionFields, of: text("The interface that it belongs to.") }),
      ),
    ),
    firewalls: optional(listBy("name", "The Firewalls that are in force on this node.", group("A Firewall.", report))),
    images: optional(listBy("name", "The images of which this node has a copy.", group("An image.", report))),
    disks: optional(
      listBy(
        "path",
        "The disks that have a link in /dev/disk/by-id or by-path.",
        group("A disk.", {
          path: text("What an OSD names it by."),
          size: size("Its size."),
          rotational: flag("Whether it spins."),
          free: flag("Whether it is empty, so that an OSD can have it."),
          holds: optional(text("What is on it.")),
        }),
      ),
    ),
    ceph: optional(
      group("This node's part in Ceph.", {
        address: optional(text("Its address on the storage network.")),
        problem: optional(text("What keeps it from playing that part.")),
      }),
    ),
    ...healthStatusOfNode,
    ...sandboxStatusOfNode,
    strayDomains: optional(
      list("Domains that Skerry made and that no instance accounts for. They are left alone.", text("A name.")),
    ),
    ...fenceStatusOfNode,
  },
  columns: [
    {
      name: "Status",
      value: (node) => `${statusColumn.value(node)}${node.spec.unschedulable ? ",SchedulingDisabled" : ""}`,
    },
    { name: "Role", value: ({ spec }) => spec.role },
    { name: "CPUs", value: ({ status }) => status.allocatable?.cpus },
    { name: "Memory", value: ({ status }) => status.allocatable?.memory },
    { name: "Virtualization", value: ({ status }) => status.virtualization },
    healthColumn,
    { name: "Free disks", wide: true, value: ({ status }) => status.disks?.filter(({ free }) => free).length },
  ],
  normalize(node) {
    const { metadata, status } = node;
    if (status?.member && !isDeleting(node))
      metadata.finalizers = [...new Set([...(metadata.finalizers ?? []), CLEANUP])];
  },
  validate: ({ spec }) => bmcProblems(spec.bmc),
  validateUpdate: (next, previous) =>
    previous.status.member && next.spec.role !== previous.spec.role
      ? [forbidden("spec.role", "cannot change; delete the Node, and join it again in the other role")]
      : [],
  streams: {
    node: ({ metadata }) => metadata.name,
    routes: {
      metrics: { method: "GET", description: "The agent's Prometheus metrics." },
      usage: { method: "GET", description: "What each guest on the node uses now." },
      benchmark: { method: "POST", description: "Measures a pool, for `kubectl skerry storage bench`." },
      ...diagnosticStreams,
    },
  },
});
export type Node = ObjectOf<typeof Node>;
export type Taint = NonNullable<Node["spec"]["taints"]>[number];
export type Report = NonNullable<Node["status"]["pools"]>[number];

export type Role = Node["spec"]["role"];

const MEMBER_GROUP_PREFIX = "system:member:";

/** The group by which an agent's certificate is bound to one server, and not just to a name that can be used again. */
export const memberGroup = (id: string): string => MEMBER_GROUP_PREFIX + id;

/** Whether an agent whose certificate has these groups is the one that this Node stands for. */
export function isMember(groups: string[], node: Node | undefined): boolean {
  const id = groups.find((name) => name.startsWith(MEMBER_GROUP_PREFIX))?.slice(MEMBER_GROUP_PREFIX.length);
  return node !== undefined && node.status.member?.id === id;
}

/** The reason of a Node that is not Ready for want of heartbeats. */
export const AGENT_SILENT = "AgentSilent";
