import { keyOf } from "../../resources/definition/metadata.ts";
import { OWN_NAMES, vmDnsName } from "../../resources/dns.ts";
import { Network, rangesOf } from "../../resources/network.ts";
import { byAddress, isHostOf } from "../../resources/values/ip.ts";
import { VirtualMachine } from "../../resources/virtual-machine.ts";
import { isApiError } from "../../runtime/api-error.ts";
import type { Session } from "../session.ts";
import { printJson, printTable } from "../table.ts";

interface Lease {
  address: string;
  mac?: string | undefined;
  type: "Gateway" | "Reservation" | "VM";
  virtualMachine?: string;
  dnsName?: string | undefined;
}

function leasesOn(network: Network, vms: VirtualMachine[]): Lease[] {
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

export async function run({ client, namespace }: Session, name: string, { output }: { output?: "json" }) {
  const network = await client.get(Network, { name });
  const { items } = await client.list(VirtualMachine).catch((error) => {
    if (!isApiError(error, "Forbidden")) throw error;
    return client.list(VirtualMachine, { namespace });
  });
  const leases = leasesOn(network, items);
  if (output === "json") return printJson(leases);
  if (leases.length === 0) return console.error(`Network ${name} has no addresses`);
  printTable([
    ["ADDRESS", "MAC", "HOLDER", "NAME"],
    ...leases.map(({ address, mac = "-", type, virtualMachine = type.toLowerCase(), dnsName = "-" }) => [
      address,
      mac,
      virtualMachine,
      dnsName,
    ]),
  ]);
}
