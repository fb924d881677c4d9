import { ADDRESS_FIELD, addressesOf } from "../../resources/network-addresses.ts";
import { familyOf } from "../../resources/values/ip.ts";
import { VirtualMachine } from "../../resources/virtual-machine.ts";
import { VirtualMachineInstance } from "../../resources/virtual-machine-instance.ts";
import { indexBy } from "../../runtime/informer.ts";
import type { View } from "../../runtime/mirror.ts";

// A claim is a MAC or an IP address on one network. The stored objects are the only record of who has which.

export interface Claims {
  network: string;
  mac?: string;
  address?: string;
  ipv6Address?: string;
}

export const claim = (network: string, value: string): string => `${network} ${value}`;

export const valuesOf = (card: Omit<Claims, "network">): string[] => [
  ...(card.mac ? [card.mac.toLowerCase()] : []),
  ...addressesOf(card),
];

export const claimsOf = (cards: Claims[]): string[] =>
  cards.flatMap((card) => valuesOf(card).map((value) => claim(card.network, value)));

export const assignedTo = ({ status }: VirtualMachine): Claims[] =>
  (status.interfaces ?? []).map(({ network, mac, addresses }) => ({
    network,
    mac,
    ...Object.fromEntries(addresses.map((address) => [ADDRESS_FIELD[familyOf(address)], address])),
  }));

const instancesByClaim = indexBy(VirtualMachineInstance, ({ spec }) => claimsOf(spec.machine.interfaces));
const vmsByClaim = indexBy(VirtualMachine, (vm) => claimsOf(assignedTo(vm)));
export const vmsByWish = indexBy(VirtualMachine, ({ spec }) => claimsOf(spec.interfaces));

export const vmsByNetwork = indexBy(VirtualMachine, (vm) => [...new Set(assignedTo(vm).map((card) => card.network))]);

/** The VMs that have been given a MAC or an address. A run shows it before its VM does. */
export const holdersOf = (view: View, claimed: string): { name: string; namespace?: string; uid: string }[] => [
  ...view.lookup(vmsByClaim, claimed).map(({ metadata }) => metadata),
  ...view.lookup(instancesByClaim, claimed).map(({ metadata, spec }) => ({ ...metadata, ...spec.virtualMachine })),
];
