import type { Static } from "@sinclair/typebox";
import { choice, flag, formatted, group, integer, list, listBy, optional, text } from "./definition/fields.ts";

// The parts of a VirtualMachineInstance by which a move is carried out. The instance on the old node has a departure
// and the one on the new node an arrival. The controller writes their specs, and each node's agent its own status.

export const endpoint = group("Where a node's agent listens.", {
  address: text("An address of the node."),
  port: integer("The agent's port.", { minimum: 1, maximum: 65535 }),
});
export type Endpoint = Static<typeof endpoint>;

export const stopReason = choice(
  "Why the run ended. Destroyed and Altered are someone else's doing, through libvirt. Lost is any unknown cause.",
  ["Requested", "GuestShutdown", "Crashed", "StartFailed", "Destroyed", "Altered", "Lost", "Migrated", "Fenced"],
);

const live = flag("Whether the guest runs on. Otherwise only its disks move.");
const port = integer("The first of two loopback ports that QEMU uses on both nodes.", { maximum: 65534 });

const files = listBy(
  "volume",
  "The files on this node that belong to the move.",
  group("A file.", { volume: text("Its Volume."), path: text("Where it is.", { pattern: "^/.+/.+$" }) }),
);

export const arrival = group("How this run comes from another node.", {
  stage: choice("Only an Arrived run is the VM's. An Abandoned one is cleared away, with its copies of the disks.", [
    "Receiving",
    "Arrived",
    "Abandoned",
  ]),
  migration: group("The Migration.", { name: text("Its name."), uid: text("Its uid.") }),
  fromNode: formatted("subdomain", "The only node that may send it."),
  fromInstance: text("The instance there."),
  live,
  port,
  books: group("What it takes of its node, which after a restart may be more than its machine.", {
    cpus: integer("CPUs."),
    memory: integer("Bytes."),
  }),
  endedBy: optional(stopReason),
  volumes: listBy(
    "name",
    "The Volumes that are copied. Those in Ceph are not among them.",
    group("A Volume.", {
      name: formatted("subdomain", "Its name."),
      uid: formatted("label", "Its uid."),
      pool: formatted("label", "Its Pool."),
      firmware: flag("Whether it holds UEFI variables or a TPM's state."),
    }),
  ),
});
export type Arrival = Static<typeof arrival>;

export const departure = group("How this run leaves for another node.", {
  stage: choice("Once it has Left, its copies of the disks go when it does.", ["Sending", "Withdrawn", "Left"]),
  toNode: formatted("subdomain", "The node."),
  toInstance: formatted("label", "The uid of the instance there."),
  endpoint,
  live,
  port,
  files,
  bandwidth: optional(integer("Bytes in a second.")),
  autoConverge: flag("Whether the guest may be slowed."),
  deadlineSeconds: integer("How long the copying may take."),
});
export type Departure = Static<typeof departure>;

export const arrivalStatus = group("What the node has of the arrival.", {
  files,
  resumed: optional(flag("The guest has run here, which it does only once it is gone from the other node.")),
});

export const departureStatus = group("How the departure goes.", {
  toInstance: text("Which departure this is about."),
  phase: choice("Sent: the other node has it all, and this one no guest. Failed: it never ran there, and never will.", [
    "Sending",
    "Sent",
    "Failed",
  ]),
  accepted: optional(flag("The other node has room for the disks. No guest is shut down before that.")),
  sent: optional(integer("Bytes.")),
  remaining: optional(integer("Bytes.")),
  throttle: optional(integer("The percentage by which the guest is slowed.")),
  downtimeMilliseconds: optional(integer("How long the guest stood still.")),
  failure: optional(text("Why it failed.")),
});
export type DepartureStatus = Static<typeof departureStatus>;

export const booted = group("What the guest was started with, and so needs of any node that it moves to live.", {
  virtualization: choice("KVM or emulation.", ["KVM", "Emulation"]),
  machineType: text("Such as pc-q35-7.2."),
  cpuFeatures: list("The features of its CPU.", text("As libvirt names it.")),
});
export type Booted = Static<typeof booted>;
