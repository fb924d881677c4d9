import type { Booted } from "../../resources/transfer.ts";
import type { Libvirt } from "./libvirt.ts";
import { elements, parseXml, valueAt } from "./xml.ts";

export type Virtualization = "KVM" | "Emulation";

export interface Abilities {
  virtualization: Virtualization;
  machineTypes: string[];
  cpuFeatures: string[];
}

const DOMAIN_TYPE = { KVM: "kvm", Emulation: "qemu" } as const;

/** Of the first CPU in the XML. */
async function featuresIn(xml: string, virtualization: Virtualization, libvirt: Libvirt): Promise<string[]> {
  const [cpu = ""] = /<cpu [\s\S]*?<\/cpu>/.exec(xml) ?? [];
  return elements(parseXml(await libvirt.expandCpu(DOMAIN_TYPE[virtualization], cpu)), "cpu/feature")
    .filter((feature) => feature["@policy"] === "require")
    .map((feature) => `${feature["@name"]}`);
}

/** What this node can give a guest. */
export async function abilitiesOf(libvirt: Libvirt): Promise<Abilities> {
  const arches = elements(parseXml(await libvirt.capabilities()), "capabilities/guest/arch").filter(
    (arch) => arch["@name"] === "x86_64",
  );
  const types = arches.flatMap((arch) => elements(arch, "domain").map((domain) => domain["@type"]));
  if (types.length === 0) throw new Error("libvirt cannot run x86_64 guests; install qemu-system-x86");
  const virtualization = types.includes("kvm") ? "KVM" : "Emulation";
  const machines = arches.flatMap((arch) => elements(arch, "machine").map((machine) => `${machine["#text"]}`));
  const offered = await libvirt.domainCapabilities(DOMAIN_TYPE[virtualization]);
  const [, hostModel] = /<mode name='host-model' supported='yes'>([\s\S]*?)<\/mode>/.exec(offered) ?? [];
  return {
    virtualization,
    machineTypes: machines.filter((name) => name.startsWith("pc-q35-")).sort(),
    cpuFeatures: hostModel ? await featuresIn(`<cpu mode='custom'>${hostModel}</cpu>`, virtualization, libvirt) : [],
  };
}

/** What a running guest needs of any other node. `own` are the CPU features of its present one. */
export async function needsOf(uuid: string, own: string[], libvirt: Libvirt): Promise<Booted> {
  const xml = await libvirt.xml(uuid, "live");
  const [domain = {}] = elements(parseXml(xml), "domain");
  const virtualization = domain["@type"] === "kvm" ? "KVM" : "Emulation";
  // A CPU that is passed through names no model. What QEMU adds by itself, it adds on any node.
  const used = valueAt(domain, "cpu/model/#text") ? await featuresIn(xml, virtualization, libvirt) : own;
  return {
    virtualization,
    machineType: valueAt(domain, "os/type/@machine") ?? "",
    cpuFeatures: used.filter((feature) => own.includes(feature)),
  };
}
