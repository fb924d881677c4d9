import type { VirtualMachineInstance } from "../../resources/virtual-machine-instance.ts";
import type { Libvirt } from "../libvirt/libvirt.ts";
import { elements, parseXml, valueAt } from "../libvirt/xml.ts";
import { bridgeName, type Link, type Step } from "./links.ts";
import type { WantedLink } from "./wanted-links.ts";

/** libvirt gives a tap its guest's MAC, with fe for the first byte. */
const tapMac = (mac: string) => `fe${mac.slice(2)}`;

/** Plugs running guests' taps back into their bridges, and gives them their bridges' MTU. */
export async function planTaps(
  bridges: WantedLink[],
  links: Map<string, Link>,
  instances: VirtualMachineInstance[],
  libvirt: Libvirt,
): Promise<Step[]> {
  const byName = new Map(bridges.map((bridge) => [bridge.name, bridge]));
  const taps = [...links.values()].filter(({ linkinfo }) => linkinfo?.info_kind === "tun");
  const isPlugged = (tap: Link, bridge: string) => tap.master === bridge && tap.flags.includes("UP");
  const isSuspect = ({ mac, network }: { mac: string; network: string }) =>
    taps.some((tap) => tap.address === tapMac(mac) && !isPlugged(tap, bridgeName(network)));

  const homes = new Map(taps.map(({ ifname, master = "" }) => [ifname, master]));
  // Guests on two Networks may share a MAC, so only libvirt's word tells whose a tap is.
  for (const { spec } of instances.filter(({ spec }) => spec.machine.interfaces.some(isSuspect))) {
    const xml = await libvirt.xml(spec.uuid, "live").catch(() => undefined);
    for (const card of xml ? elements(parseXml(xml), "domain/devices/interface") : []) {
      homes.set(valueAt(card, "target/@dev") ?? "", valueAt(card, "source/@bridge") ?? "");
    }
  }
  return taps.flatMap((tap) => {
    const bridge = byName.get(homes.get(tap.ifname) ?? "");
    if (!bridge || (isPlugged(tap, bridge.name) && tap.mtu === bridge.mtu)) return [];
    // A tap goes with its guest at any moment, so a failure here is no Network's problem.
    return { network: "", command: `link set dev ${tap.ifname} mtu ${bridge.mtu} master ${bridge.name} up` };
  });
}
