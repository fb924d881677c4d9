import { Type } from "@sinclair/typebox";
import { choice, flag, formatted, group, integer, optional, size, text } from "./definition/fields.ts";
import { defineSkerryKind, forbidden, invalid, type ObjectOf, statusColumn } from "./definition/kind.ts";
import { CLEANUP } from "./definition/metadata.ts";

export const deviceClass = (description: string) =>
  optional(text(description, { pattern: "^[a-z0-9][a-z0-9-]{0,31}$" }));

/** The kernel hands these names out in the order in which it finds the disks. */
const UNSTABLE = /^\/dev\/((sd|vd|xvd|hd)[a-z]+\d*|nvme\d.*|dm-\d+)$/;

const DEVICES = ["device", "dbDevice"] as const;

export const OSD = defineSkerryKind({
  kind: "OSD",
  plural: "osds",
  description: "A disk that is given to Ceph. Its deletion moves the data off first, and leaves the disk free.",
  namespaced: false,
  finalizers: [CLEANUP],
  selectableFields: ["spec.nodeName"],
  spec: {
    nodeName: formatted("subdomain", "The node that has the disk."),
    device: formatted("folder", "The disk, by a stable path. A Node lists its own in status.disks."),
    dbDevice: optional(formatted("folder", "A faster disk or partition, for this OSD's metadata alone.")),
    weight: Type.Number({
      description: "Its share of the data, where 1 is the share that its size calls for.",
      minimum: 0,
      maximum: 100,
      default: 1,
    }),
    deviceClass: deviceClass("By which Pools choose OSDs. Left out: hdd or ssd, as the kernel tells."),
    state: choice("Out moves its data to other OSDs, and keeps it running.", ["In", "Out"], { default: "In" }),
    wipe: flag("Destroys what the disks hold before the OSD is made. Without it, they must be empty.", {
      default: false,
    }),
  },
  status: {
    disk: optional(
      group("The disk, as its node finds it.", {
        state: choice("A disk that has been Formatted is never formatted again.", [
          "Refused",
          "Claimed",
          "Formatted",
          "Failed",
          "Released",
        ]),
        problem: optional(text("What is wrong with it.")),
        size: optional(size("Its size.")),
        rotational: optional(flag("Whether it spins.")),
      }),
    ),
    ceph: optional(
      group("The OSD, as Ceph has it. Its uuid there is this object's uid.", {
        generation: integer("The generation that has been carried out."),
        id: optional(integer("Its number.")),
        up: optional(flag("Whether its daemon takes part.")),
        in: optional(flag("Whether Ceph places data on it.")),
        deviceClass: optional(text("Its class.")),
        used: optional(size("How much of the disk is used.")),
        placementGroups: optional(integer("How many it holds.")),
        removal: optional(choice("How far its deletion is.", ["Draining", "Held", "Empty", "Removed"])),
        problem: optional(text("What keeps it from being as declared.")),
      }),
    ),
  },
  columns: [
    statusColumn,
    { name: "Node", value: ({ spec }) => spec.nodeName },
    { name: "ID", value: ({ status }) => status.ceph?.id },
    {
      name: "State",
      value: ({ status: { ceph } }) =>
        ceph?.up === undefined ? undefined : `${ceph.up ? "Up" : "Down"},${ceph.in ? "In" : "Out"}`,
    },
    { name: "Class", value: ({ status }) => status.ceph?.deviceClass },
    { name: "Capacity", value: ({ status }) => status.disk?.size },
    { name: "Used", value: ({ status }) => status.ceph?.used },
    { name: "PGs", value: ({ status }) => status.ceph?.placementGroups },
    { name: "Device", wide: true, value: ({ spec }) => spec.device },
  ],
  validate: ({ spec }) => [
    ...DEVICES.filter((field) => UNSTABLE.test(spec[field] ?? "")).map((field) =>
      invalid(`spec.${field}`, "may be another disk after a reboot; name its link in /dev/disk/by-id"),
    ),
    ...(spec.dbDevice === spec.device ? [invalid("spec.dbDevice", "is spec.device itself; leave it out")] : []),
  ],
  validateUpdate: (next, previous) =>
    (["nodeName", ...((previous.status.disk?.state ?? "Refused") === "Refused" ? [] : DEVICES)] as const)
      .filter((field) => next.spec[field] !== previous.spec[field])
      .map((field) => forbidden(`spec.${field}`, "cannot change; make an OSD for the new disk, and delete this one")),
});
export type OSD = ObjectOf<typeof OSD>;

/** Whether its node has taken the disk for it. */
export const isClaimed = ({ status }: OSD): boolean =>
  ["Claimed", "Formatted", "Failed"].includes(status.disk?.state ?? "");
