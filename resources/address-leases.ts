import { keyOf } from "./definition/metadata.ts";
import { OWN_NAMES, vmDnsName } from "./dns.ts";
import { type Network, rangesOf } from "./network.ts";
import { byAddress, isHostOf } from "./values/ip.ts";
import type { VirtualMachine } from "./virtual-machine.ts";

export interface Lease {
  address: string;
  mac?: string | undefined;
  type: "Gateway" | "Reservation" | "VM";
  virtualMachine?: string;
  dnsName?: string | undefined;
}

/** Who has which address on a Network, by address. */
export function leasesOn(network: Network, vms: VirtualMachine[]): Lease[] {
  const { domain = "", reservations = [] } = network.status;
  const ranges = rangesOf(network);
  const leases: Lease[] = [];
  for (const { gateway } of ranges) {
    leases.push({ address: gateway, type: "Gateway", dnsName: `${OWN_NAMES.gateway}.${domain}` });
  }
  for (const { address, mac, name } of reservations) {
    leases.push({ address, mac, type: "Reservation", dnsName: name && `${name}.${domain}` });
  }
  for (const { metadata, status } of vms) {
    const holder = { type: "VM", virtualMachine: keyOf(metadata), dnsName: vmDnsName(metadata, domain) } as const;
    for (const { mac, addresses } of status.interfaces?.filter((card) => card.network === network.metadata.name) ?? [])
      leases.push(...addresses.map((address) => ({ address, mac, ...holder })));
  }
  // A Disabled VM may still show an address from an earlier range.
  return leases
    .filter(({ address }) => ranges.some(({ cidr }) => isHostOf(cidr, address)))
    .sort((a, b) => byAddress(a.address, b.address));
}
