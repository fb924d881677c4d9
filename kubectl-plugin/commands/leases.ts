import { leasesOn } from "../../resources/address-leases.ts";
import { Network } from "../../resources/network.ts";
import { VirtualMachine } from "../../resources/virtual-machine.ts";
import { isApiError } from "../../runtime/api-error.ts";
import type { Session } from "../session.ts";
import { printJson, printTable } from "../table.ts";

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
