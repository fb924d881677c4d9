import { VirtualMachineInstance } from "../../resources/virtual-machine-instance.ts";
import { indexBy } from "../../runtime/informer.ts";
import { type Domain, ErrorCode, type Libvirt, LibvirtError } from "../libvirt/libvirt.ts";
import { type Element, elements, parseXml, valueAt } from "../libvirt/xml.ts";
import { type Device, MARK } from "./render.ts";

export const instancesByUuid = indexBy(VirtualMachineInstance, ({ spec }) => [spec.uuid]);

/** The parts of a domain's XML that the agent holds against its instance. */
export interface Definition {
  name: string;
  /** The uid of the instance that it was defined for. A domain that Skerry did not make has none. */
  mark: string | undefined;
  description: string;
  memoryBytes: number;
  cpus: number;
  devices: (Device & { linkDown?: boolean; tap?: string | undefined })[];
  /** Every file that it has open, backing files included. */
  files: string[];
  usesCeph: boolean;
}

/** A domain with the definition that is in force: the live one while it runs. */
export type Observed = Domain & Definition;

export function readDefinition(xml: string): Definition {
  const [domain = {}] = elements(parseXml(xml), "domain");
  const text = (path: string) => valueAt(domain, `${path}/#text`) ?? "";
  const disks = elements(domain, "devices/disk");
  return {
    name: text("name"),
    mark: valueAt(domain, `metadata/${MARK.element}/@uid`),
    description: text("description"),
    // libvirt always writes memory in KiB.
    memoryBytes: Number(text("memory")) * 1024,
    cpus: Number(valueAt(domain, "vcpu/@current") ?? text("vcpu")),
    devices: [...disks.map(readDisk), ...elements(domain, "devices/interface").map(readCard)],
    files: [...disks.flatMap(chainOf), text("os/nvram").trim()].filter(Boolean),
    usesCeph: disks.some((disk) => valueAt(disk, "source/@protocol") === "rbd"),
  };
}

const chainOf = (layer: Element): string[] => [
  valueAt(layer, "source/@file") ?? "",
  ...elements(layer, "backingStore").flatMap(chainOf),
];

// The elements below hold just enough for libvirt to find the device again.

function readDisk(disk: Element): Device {
  const id = valueAt(disk, "target/@dev") ?? "";
  const kind = disk["@device"] === "cdrom" ? "cdrom" : "disk";
  const target = { "@dev": id, "@bus": valueAt(disk, "target/@bus") };
  const backing = valueAt(disk, "source/@file") ?? valueAt(disk, "source/@name");
  const limit = (what: string) => Number(valueAt(disk, `iotune/total_${what}_sec/#text`) ?? 0);
  const throttle = { iops: limit("iops"), bytes: limit("bytes") };
  const boot = valueAt(disk, "boot/@order");
  return { id, kind, backing, throttle, boot, element: { disk: { "@type": "file", "@device": kind, target } } };
}

function readCard(card: Element): Definition["devices"][number] {
  const id = valueAt(card, "mac/@address") ?? "";
  return {
    id,
    kind: "interface",
    backing: valueAt(card, "source/@bridge") ?? valueAt(card, "source/@dev"),
    boot: valueAt(card, "boot/@order"),
    tap: valueAt(card, "target/@dev"),
    linkDown: valueAt(card, "link/@state") === "down",
    element: { interface: { "@type": "ethernet", mac: { "@address": id } } },
  };
}

async function definitionOf(libvirt: Libvirt, uuid: string): Promise<Definition | undefined> {
  try {
    return readDefinition(await libvirt.xml(uuid, "live"));
  } catch (error) {
    if (error instanceof LibvirtError && error.code === ErrorCode.noDomain) return undefined;
    throw error;
  }
}

/** Undefined only on libvirt's word that there is no such domain. Silence throws. */
export async function observe(libvirt: Libvirt, uuid: string): Promise<Observed | undefined> {
  const domain = await libvirt.find(uuid);
  const definition = domain && (await definitionOf(libvirt, uuid));
  return definition && { ...definition, ...domain };
}

/** The definitions of the node's domains, whoever made them. */
export async function readDomains(libvirt: Libvirt, wanted: (uuid: string) => boolean) {
  const found: (Definition & { uuid: string })[] = [];
  for (const { uuid } of await libvirt.list()) {
    const definition = wanted(uuid) && (await definitionOf(libvirt, uuid));
    if (definition) found.push({ ...definition, uuid });
  }
  return found;
}

/** A guest can stop between a look and a step. That only calls for another look. */
export function unlessOvertaken(error: unknown): undefined {
  const codes: number[] = [ErrorCode.noDomain, ErrorCode.operationInvalid];
  if (!(error instanceof LibvirtError && codes.includes(error.code))) throw error;
  return undefined;
}
