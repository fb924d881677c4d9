import { leasesOn } from "../../resources/address-leases.ts";
import { Network } from "../../resources/network.ts";
import { VirtualMachine } from "../../resources/virtual-machine.ts";
import { isApiError } from "../../runtime/api-error.ts";
import { type DataFormat, printData } from "../output.ts";
import type { Session } from "../session.ts";
import { printTable } from "../table.ts";

interface Flags {
  output?: DataFormat;
  selector?: string;
  allNamespaces?: boolean;
}

export async function run({ client, namespace }: Session, name: string, flags: Flags) {
  const { output, selector: labelSelector, allNamespaces } = flags;
  const network = await client.get(Network, { name });
  const { items } = await client.list(VirtualMachine, { labelSelector }).catch((error) => {
    if (allNamespaces || !isApiError(error, "Forbidden")) throw error;
    return client.list(VirtualMachine, { namespace, labelSelector });
  });
  const leases = leasesOn(network, items).filter(({ type }) => !labelSelector || type === "VM");
  if (output) return printData(leases, output);
  if (leases.length === 0)
    return console.error(`Network ${name} has no addresses${labelSelector ? " of such VMs" : ""}`);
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
