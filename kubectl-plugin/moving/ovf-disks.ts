import type { Envelope } from "./ovf-envelope.ts";
import { type Device, RESOURCE } from "./ovf-hardware.ts";
import { BUSES, type Bus, countOf, type SourceDisk, type SourceFile, sortedBy } from "./source.ts";
import type { Element } from "./xml.ts";

export interface Reading {
  envelope: Envelope;
  devices: Device[];
  /** The system, and the collections that it is in. */
  scopes: Element[];
  /** The devices, disks and files that have been accounted for. */
  used: Set<Device | Element>;
  dropped: Set<string>;
  obstacles: string[];
}

/** What a guest's driver sees of a controller, or of oVirt's `disk-interface`, and the nearest that Skerry has. */
const KINDS: [name: RegExp, kind: string, bus: Bus][] = [
  [/virtio.?scsi/, "virtio-scsi", "scsi"],
  [/virtio/, "virtio", "virtio"],
  [/ahci|sata/, "SATA", "sata"],
  [/nvme/, "NVMe", "sata"],
  [/scsi|lsi|buslogic/, "SCSI", "scsi"],
];

function kindOf(controller: Device | undefined, disk: Element | undefined) {
  const byType = controller?.is(RESOURCE.scsi) ? "scsi" : controller?.is(RESOURCE.otherStorage) ? "sata" : "";
  const find = (name: string) => KINDS.find(([pattern]) => pattern.test(name));
  const subtype =
    controller?.is(RESOURCE.scsi) && controller.subtype === "virtio" ? "virtio-scsi" : controller?.subtype;
  const [, kind = "IDE", bus = "sata"] =
    find(subtype ?? disk?.get("@disk-interface")?.toLowerCase() ?? "") ?? find(byType) ?? [];
  return { kind, bus };
}

/** The numbers in an address such as `1`, `0:2`, or oVirt's `{type=drive, controller=0, unit=2}`. */
function numbersIn(address = ""): number[] {
  const named = (key: string) => Number(new RegExp(`\\b${key}=(\\w+)`).exec(address)?.[1]) || 0;
  if (address.includes("=")) return ["controller", "bus", "slot", "unit"].map(named);
  const parts = address.split(":").map((part) => Number(part) || 0);
  return [0, 0, 0, ...parts].slice(-4);
}

/** The disks, by their controllers' addresses and their own. CDs that come in the package follow them. */
export function disksOf(reading: Reading): SourceDisk[] {
  const { envelope, devices, used, dropped, obstacles } = reading;
  const { disk: drive, extent, logicalDisk, cd, dvd } = RESOURCE;
  const found = devices.flatMap((device) => {
    const cdrom = device.is(cd, dvd);
    const reference = device.get("HostResource") ?? "";
    if (!cdrom && !device.is(drive, extent, logicalDisk)) return [];
    const disk = envelope.disk(reference) ?? (cdrom ? undefined : envelope.disk(device.get("InstanceID") ?? ""));
    const fileRef = disk ? disk.get("@fileRef") : reference;
    const file = fileRef ? envelope.file(fileRef) : undefined;
    if (cdrom ? !file : !disk && !reference) return [];
    for (const part of [device, disk, file]) if (part) used.add(part);
    if (disk?.get("@lun_id") || device.get("IsPlugged") === "false") {
      dropped.add(`${device.label}: it is a LUN of the old host, or is not plugged in`);
      return [];
    }
    if (fileRef && !file) obstacles.push(`${device.label} refers to ${fileRef}, which the descriptor does not list`);
    const controller = devices.find((one) => one !== device && one.get("InstanceID") === (device.get("Parent") ?? ""));
    return [{ device, disk, file, controller, cdrom, ...kindOf(controller, disk) }];
  });

  const key = ({ device, controller, kind, cdrom }: (typeof found)[number]) => [
    Number(cdrom),
    found.findIndex((other) => other.kind === kind && !other.cdrom),
    ...numbersIn(controller?.get("Address") ?? controller?.get("BusNumber")),
    controller ? devices.indexOf(controller) : 0,
    ...numbersIn(device.get("AddressOnParent") ?? device.get("Address")),
  ];
  return sortedBy(found, key).map(({ device, disk, file, controller, cdrom, kind, bus }, index) => {
    const name = device.setting("skerry.name") ?? `${cdrom ? "cd" : "disk"}${index}`;
    const own = BUSES.find((one) => one === device.setting("skerry.bus"));
    if (kind === "IDE" || kind === "NVMe") dropped.add(`the ${kind} bus of ${name}: it is on sata`);
    if (kind === "SCSI" && !cdrom) {
      const model = controller?.subtype || "its model";
      dropped.add(`${model} as SCSI controller: it is virtio-scsi. For a guest without that driver, add --bus sata`);
    }
    const capacityBytes = disk && !cdrom ? envelope.capacityOf(disk, reading.scopes) : undefined;
    if (!file && !capacityBytes) obstacles.push(`${device.label} has neither a file nor a capacity`);
    const order = device.setting("skerry.boot") ?? device.get("BootOrder");
    const boot = countOf(order, "a boot order") || (disk?.flag("@boot") ? 1 : undefined);
    const source = file && fileOf(file, disk, envelope);
    return { name, bus: cdrom ? "sata" : (own ?? bus), cdrom, capacityBytes, file: source, boot };
  });
}

function fileOf(file: Element, disk: Element | undefined, envelope: Envelope): SourceFile {
  const name = file.get("@href") ?? "";
  const parent = disk?.get("@parentRef");
  const format = disk?.get("@volume-format");
  let elsewhere: string | undefined;
  if (/^[a-z][a-z0-9+.-]+:\//i.test(name)) elsewhere = "is a URL. Fetch it";
  else if (parent && envelope.disk(parent)) elsewhere = "holds only the changes to another disk. Merge the two";
  return {
    name,
    raw: format === "RAW" && (file.get("@compression") ?? "identity") === "identity",
    chunked: file.get("@chunkSize") !== undefined,
    // oVirt gives the size of the disk here.
    declaredBytes: format ? undefined : Number(file.get("@size")) || undefined,
    elsewhere,
  };
}
