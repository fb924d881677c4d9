import type { Libvirt } from "./libvirt.ts";
import { elements, parseXml } from "./xml.ts";

export type Virtualization = "KVM" | "Emulation";

export async function virtualizationOf(libvirt: Libvirt): Promise<Virtualization> {
  const types = elements(parseXml(await libvirt.capabilities()), "capabilities/guest/arch")
    .filter((arch) => arch["@name"] === "x86_64")
    .flatMap((arch) => elements(arch, "domain").map((domain) => domain["@type"]));
  if (types.length === 0) throw new Error("libvirt cannot run x86_64 guests; install qemu-system-x86");
  return types.includes("kvm") ? "KVM" : "Emulation";
}
