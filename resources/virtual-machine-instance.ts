import { isDeepStrictEqual } from "node:util";
import type { Static } from "@sinclair/typebox";
import { cardSettings, virtualFunction } from "./card.ts";
import { cloudInit } from "./cloud-init.ts";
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
import { defineSkerryKind, forbidden, type ObjectOf } from "./definition/kind.ts";
import { CLEANUP, isDeleting } from "./definition/metadata.ts";
import { diskLimits } from "./disk-limits.ts";
import { fenced } from "./fencing.ts";
import { bootOrder, cpu, cpus, description, diskBus, diskType, firmware, hyperV, secureBoot } from "./hardware.ts";
import {
  arrival,
  arrivalStatus,
  booted,
  type DepartureStatus,
  departure,
  departureStatus,
  stopReason,
} from "./transfer.ts";
import { removed } from "./volume.ts";

const uuid = (what: string) => text(what, { pattern: "^[0-9a-f]{8}(-[0-9a-f]{4}){3}-[0-9a-f]{12}$" });

const machine = group("The machine of this run, with nothing left to choose.", {
  cpus,
  cpu,
  memory: size("Its memory."),
  firmware,
  firmwareVolume: optional(formatted("subdomain", "The Volume with its UEFI variables.")),
  secureBoot,
  tpmVolume: optional(formatted("subdomain", "The Volume with its TPM's state. Left out: it has no TPM.")),
  hyperV,
  disks: list(
    "Its disks.",
    group("A disk.", {
      name: formatted("label", "Its name within the VM."),
      volume: optional(formatted("subdomain", "The Volume behind it. Left out: an empty drive.")),
      type: diskType,
      bus: diskBus,
      place: optional(integer("Its number on its bus. Left out: the first that is free.", { maximum: 25 })),
      leaving: optional(flag("It is being unplugged, and holds its Volume until the guest has let go.")),
    }),
  ),
  interfaces: list(
    "Its network cards.",
    group("A network card.", {
      network: formatted("label", "Its Network."),
      mac: formatted("mac", "Its MAC address."),
      address: optional(formatted("address", "The address that DHCP gives it.")),
      ipv6Address: optional(formatted("address6", "The address that DHCPv6 gives it.")),
      ...cardSettings,
      virtualFunction,
      leaving: optional(flag("It is being unplugged, and holds its addresses until the guest has let go.")),
    }),
  ),
  bootOrder: optional(bootOrder),
  cloudInit: optional(cloudInit),
});

const attachment = group("How a Volume is attached.", {
  volume: formatted("subdomain", "Its name."),
  rbd: optional(
    group("Where it is in Ceph, once it can be used.", {
      pool: formatted("label", "Its Pool."),
      image: text("POOL/IMAGE.", { pattern: "^[a-z0-9][-a-z0-9]*/[-a-z0-9._]+$" }),
      size: size("Its size."),
    }),
  ),
  limits: optional(diskLimits),
});
export type Attachment = Static<typeof attachment>;

export const VirtualMachineInstance = defineSkerryKind({
  kind: "VirtualMachineInstance",
  plural: "virtualmachineinstances",
  shortNames: ["vmi", "vmis"],
  categories: ["all"],
  description:
    "One run of a VirtualMachine on one node. Skerry writes these. " +
    "It books its capacity and its disks for as long as it exists, also after the run has ended.",
  namespaced: true,
  finalizers: [CLEANUP],
  spec: {
    virtualMachine: group("The VM that this is a run of.", {
      name: formatted("label", "Its name."),
      uid: uuid("Its uid."),
    }),
    run: integer("Counts the runs of that VM."),
    shortRuns: integer("How many runs in a row ended unasked soon after their start, before this one.", { default: 0 }),
    nodeName: formatted("subdomain", "The node that runs it."),
    uuid: uuid("The UUID of its domain."),
    state: choice("Stopped is final: the next start is a new instance.", ["Running", "Paused", "Stopped"]),
    gracePeriodSeconds: integer("How long the guest has to obey the power button."),
    description,
    machine,
    attachments: optional(listBy("volume", "Its Volumes that are in Ceph or have limits.", attachment)),
    homeNode: optional(formatted("subdomain", "Where the VM belongs. Left out: its node.")),
    successor: optional(
      group("Room that is booked for the next run, while this one is stopped for a restart.", {
        nodeName: formatted("subdomain", "Its node."),
        cpus: integer("CPUs."),
        memory: integer("Bytes."),
      }),
    ),
    arrival: optional(arrival),
    departure: optional(departure),
    fenced: optional(fenced),
  },
  status: {
    phase: choice("Where the run is.", ["Pending", "Provisioning", "Running", "Paused", "Stopping", "Stopped"], {
      default: "Pending",
    }),
    startedAt: optional(time("When the domain was first seen to run.")),
    stoppingSince: optional(time("When the grace period began, by the node's clock.")),
    stoppedAt: optional(time("When the domain was first seen to be off.")),
    stopReason: optional(stopReason),
    failure: optional(text("What libvirt said, where the start failed.")),
    booted: optional(booted),
    unpluggedAt: optional(integer("The generation whose leaving disks and cards the guest has let go of.")),
    arrival: optional(arrivalStatus),
    departure: optional(departureStatus),
    removed,
  },
  columns: [
    { name: "Phase", value: ({ status }) => status.phase },
    { name: "Node", value: ({ spec }) => spec.nodeName },
    { name: "Run", value: ({ spec }) => spec.run },
  ],
  selectableFields: ["spec.nodeName", "spec.virtualMachine.name", "status.phase"],
  validateUpdate: ({ spec }, previous) => [
    ...(["virtualMachine", "run", "nodeName", "uuid"] as const)
      .filter((field) => !isDeepStrictEqual(spec[field], previous.spec[field]))
      .map((field) => forbidden(`spec.${field}`, "cannot change; edit the VirtualMachine instead")),
    ...(previous.spec.fenced && !spec.fenced ? [forbidden("spec.fenced", "a run that was fenced cannot go on")] : []),
    ...(previous.spec.state === "Stopped" && spec.state !== "Stopped"
      ? [forbidden("spec.state", "a run that was stopped cannot go on; start the VirtualMachine instead")]
      : []),
  ],
});
export type VirtualMachineInstance = ObjectOf<typeof VirtualMachineInstance>;
export type Machine = VirtualMachineInstance["spec"]["machine"];
export type Card = Machine["interfaces"][number];

/** Whether this run is over, by its own agent's word or a Fence's proof. Nothing less allows the next one. */
export const hasEnded = ({ spec, status }: VirtualMachineInstance): boolean =>
  status.phase === "Stopped" || spec.fenced !== undefined;

/** Whether a Fence ended this run, rather than finding it over. */
export const wasCutShort = ({ spec, status }: VirtualMachineInstance): boolean =>
  spec.fenced !== undefined && (status.phase !== "Stopped" || status.stopReason === "Fenced");

export const volumesOf = ({ disks, firmwareVolume, tpmVolume }: Machine): string[] =>
  [...disks.map(({ volume }) => volume), firmwareVolume, tpmVolume].filter((name) => name !== undefined);

export type StopReason = NonNullable<VirtualMachineInstance["status"]["stopReason"]>;

/** Whether the run is to end, or to stay ended. */
export const isCalledOff = (instance: VirtualMachineInstance): boolean =>
  instance.spec.state === "Stopped" || isDeleting(instance);

/** What an instance's own node says of its present departure. */
export const departureReport = ({ spec, status }: VirtualMachineInstance): DepartureStatus | undefined =>
  status.departure?.toInstance === spec.departure?.toInstance ? status.departure : undefined;

/** Whether a guest of this run and one on another node would write to the same disk. */
export const usesCeph = ({ spec }: VirtualMachineInstance): boolean =>
  spec.attachments?.some(({ rbd }) => rbd) ?? false;

/** One that is still to arrive on a node, or has left one, is no run of its VM. */
export const isRun = ({ spec: { arrival, departure } }: VirtualMachineInstance): boolean =>
  (!arrival || arrival.stage === "Arrived") && departure?.stage !== "Left";

export const isUnplugging = ({ disks, interfaces }: Machine): boolean =>
  [...disks, ...interfaces].some(({ leaving }) => leaving);
