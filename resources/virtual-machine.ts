import { cardSettings } from "./card.ts";
import { cloudInit, cloudInitProblems } from "./cloud-init.ts";
import {
  anything,
  choice,
  duration,
  formatted,
  group,
  integer,
  list,
  listBy,
  optional,
  size,
  text,
} from "./definition/fields.ts";
import { defineSkerryKind, type ObjectOf } from "./definition/kind.ts";
import { CLEANUP } from "./definition/metadata.ts";
import { INHERITABLE } from "./definition/published-schema.ts";
import { diskLimits } from "./disk-limits.ts";
import { bootOrder, cpu, cpus, description, diskBus, diskType, firmware, hyperV, secureBoot, tpm } from "./hardware.ts";
import { DEFAULT_NETWORK } from "./network.ts";
import { availability, placement } from "./placement.ts";
import { changeProblems, specProblems, templateProblems } from "./virtual-machine-rules.ts";

// Both annotations take the name of an instance, so that a request can never strike a later run.
/** Ends that run, if it has not ended, and begins another. */
export const RESTART = "skerry.dev/restart";
/** Makes any stop of that run immediate. */
export const POWER_OFF = "skerry.dev/power-off";

/** The condition that says that the running guest lags behind the spec. */
export const RESTART_REQUIRED = "RestartRequired";

export const MOST_DISKS = 24;
export const MOST_TEMPLATES = 16;

const disk = group("A disk. With `volume` it attaches one that exists; otherwise it is inline, and the VM owns it.", {
  name: formatted("label", "Its name within this VM. The guest sees the first 20 characters as its serial number."),
  image: optional(formatted("subdomain", "The Image to make it from. Left out: it starts empty.")),
  size: optional(size("It can grow while the VM runs, and never shrinks. Left out: the size of the image.")),
  pool: optional(formatted("label", "Its Pool. Left out: default. A change moves it, once the VM is Stopped.")),
  volume: optional(formatted("subdomain", "A Volume in this namespace. Deleting the VM leaves it.")),
  type: optional(diskType),
  bus: optional(diskBus),
  limits: optional(diskLimits),
});

const networkInterface = group("A network card. One can be added and removed while the guest runs.", {
  network: formatted("label", "The Network that it is on.", { default: DEFAULT_NETWORK }),
  mac: optional(formatted("mac", "Left out: one is assigned, and kept for the life of the VM.")),
  address: optional(formatted("address", "Left out: one is assigned, and kept for the life of the VM.")),
  ipv6Address: optional(formatted("address6", "Likewise, on a Network that has IPv6.")),
  ...cardSettings,
});

const reaction = (when: string, byDefault: string) =>
  choice(`What follows when ${when}. After Stop it stays off until it is started.`, ["Restart", "Stop"], {
    default: byDefault,
  });

export const VirtualMachine = defineSkerryKind({
  kind: "VirtualMachine",
  plural: "virtualmachines",
  shortNames: ["vm", "vms"],
  categories: ["all"],
  description: "A virtual machine. Deleting it shuts the guest down and destroys its inline disks.",
  namespaced: true,
  nameRule: "label",
  finalizers: [CLEANUP],
  spec: {
    state: choice(
      "Stopped keeps the VM's capacity booked; Disabled gives it back.",
      ["Running", "Paused", "Stopped", "Disabled"],
      { default: "Running" },
    ),
    templates: optional(
      list(
        "Templates that give what this spec leaves out, as they are when the VM is created. A later one overrides an earlier.",
        formatted("subdomain", "A Template."),
        { minItems: 1, maxItems: MOST_TEMPLATES, uniqueItems: true },
      ),
    ),
    description,
    cpus,
    cpu,
    memory: size("Memory, such as 512Mi or 8Gi. It is rounded up to whole Mi. Required, unless a Template gives it.", {
      [INHERITABLE]: true,
    }),
    firmware,
    secureBoot,
    tpm,
    hyperV,
    disks: listBy("name", "In the order in which the guest sees them.", disk, { default: [], maxItems: MOST_DISKS }),
    interfaces: list("In the order in which the guest sees them. An empty list gives none.", networkInterface, {
      default: [{ network: DEFAULT_NETWORK }],
      maxItems: 8,
    }),
    bootOrder: optional(bootOrder),
    cloudInit: optional(cloudInit),
    lifecycle: group(
      "How it stops.",
      {
        gracePeriod: duration("How long the guest has to obey the power button before it is powered off.", {
          default: "60s",
        }),
        onCrash: reaction("the guest's kernel panics or QEMU dies", "Restart"),
        onGuestShutdown: reaction("the guest powers itself off", "Stop"),
      },
      { default: {} },
    ),
    placement: optional(placement),
    availability: optional(availability),
    migration: group(
      "How it moves to another node.",
      {
        method: choice(
          "Live keeps the guest running. Restart shuts it down, copies its disks and starts it again. " +
            "LiveOrRestart does that where a live move is refused or fails. A VM that is off moves by any but Never.",
          ["Live", "LiveOrRestart", "Restart", "Never"],
          { default: "Live" },
        ),
      },
      { default: {} },
    ),
  },
  status: {
    phase: choice(
      "Where it is in its life.",
      [
        "Pending",
        "Provisioning",
        "Starting",
        "Running",
        "Paused",
        "Migrating",
        "Stopping",
        "Stopped",
        "Failed",
        "Unknown",
      ],
      { default: "Pending" },
    ),
    inherited: optional(anything("What its Templates gave it.")),
    nodeName: optional(text("The node that it is booked on.")),
    homeNode: optional(text("The node that it belongs on, and that `kubectl skerry unmigrate` brings it back to.")),
    instance: optional(text("The VirtualMachineInstance of its present or latest run.")),
    run: optional(integer("The number of that run.")),
    uuid: optional(text("The UUID of its domain, the same in every run.")),
    interfaces: optional(
      list(
        "What each network card was assigned.",
        group("A network card.", {
          network: text("Its Network."),
          mac: text("Its MAC address."),
          addresses: list("The addresses that DHCP gives it, IPv4 first.", text("An address.")),
        }),
      ),
    ),
    disks: optional(
      listBy(
        "name",
        "The disks of its present or latest run.",
        group("A disk.", { name: text("Its name."), volume: optional(text("The Volume behind it.")) }),
      ),
    ),
  },
  columns: [
    { name: "Phase", value: ({ status }) => status.phase },
    { name: "Node", value: ({ status }) => status.nodeName },
    { name: "Address", value: ({ status }) => status.interfaces?.flatMap((card) => card.addresses)[0] },
    { name: "Home", wide: true, value: ({ status }) => status.homeNode },
    { name: "CPUs", wide: true, value: ({ spec }) => spec.cpus },
    { name: "Memory", wide: true, value: ({ spec }) => spec.memory },
  ],
  selectableFields: ["spec.state", "status.phase", "status.nodeName", "status.homeNode"],
  streams: {
    node: ({ status }) => status.nodeName,
    routes: {
      log: { method: "GET", description: "What the guest wrote to its serial port." },
      console: { method: "GET", description: "The serial port, as a WebSocket." },
      vnc: { method: "GET", description: "The screen, keyboard and pointer, as a WebSocket that carries RFB." },
      portforward: { method: "GET", description: "A TCP connection to a port of the guest, as a WebSocket." },
      usage: { method: "GET", description: "The guest's recent use of CPU, memory, disks and network." },
      exec: { method: "POST", description: "Runs a command in the guest, through its QEMU guest agent." },
    },
  },
  validate: ({ spec }) => [...specProblems(spec), ...cloudInitProblems("spec.cloudInit", spec.cloudInit)],
  validateUpdate: ({ spec }, previous) => [
    ...changeProblems(spec.disks, previous.spec.disks, previous.status.disks),
    ...templateProblems(spec.templates, previous.spec.templates),
  ],
});
export type VirtualMachine = ObjectOf<typeof VirtualMachine>;
export type DeclaredDisk = VirtualMachine["spec"]["disks"][number];
