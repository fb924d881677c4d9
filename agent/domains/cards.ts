import type { Card, VirtualMachineInstance } from "../../resources/virtual-machine-instance.ts";
import { portName } from "../firewall/port.ts";
import { bridgeName } from "../networks/links.ts";

/** The bridge or the link that a card is on. A host device has neither. */
export const backingOf = ({ network, virtualFunction }: Card): string | undefined =>
  virtualFunction ? virtualFunction.link : bridgeName(network);

/** A card's <interface>, less its place in the boot order. */
export function renderCard(instance: VirtualMachineInstance, card: Card): object {
  const { mac, model = "virtio", virtualFunction } = card;
  const vlan = virtualFunction?.vlan && { tag: { "@id": virtualFunction.vlan } };
  const backing = backingOf(card);
  if (virtualFunction && !backing) {
    const [domain, bus, slot, part] = virtualFunction.pci.split(/[:.]/).map((digits) => `0x${digits}`);
    const address = { "@type": "pci", "@domain": domain, "@bus": bus, "@slot": slot, "@function": part };
    return { "@type": "hostdev", "@managed": "yes", mac: { "@address": mac }, source: { address }, vlan };
  }
  return {
    "@type": virtualFunction ? "direct" : "bridge",
    mac: { "@address": mac },
    source: virtualFunction ? { "@dev": backing, "@mode": "passthrough" } : { "@bridge": backing },
    vlan,
    target: { "@dev": portName(instance, card) },
    model: { "@type": model },
    link: { "@state": "up" },
  };
}
