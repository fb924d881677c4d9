import type { Network } from "../../resources/network.ts";
import type { Card, VirtualMachineInstance } from "../../resources/virtual-machine-instance.ts";

/** Who a guest is told that it is. The disk and the metadata service say the same. */
export interface Identity {
  instanceId: string;
  hostname: string;
  keys: string[];
}

/** A new instance ID makes cloud-init repeat its first boot, so it is the one thing that lasts as long as the VM. */
export function identityOf({ spec: { virtualMachine, machine } }: VirtualMachineInstance): Identity {
  const { hostname = virtualMachine.name, sshAuthorizedKeys = [] } = machine.cloudInit ?? {};
  return { instanceId: virtualMachine.uid, hostname, keys: sshAuthorizedKeys.map((key) => key.trim()) };
}

/** JSON is YAML in which all text is quoted. Unquoted, YAML 1.1 reads a MAC such as 52:54:00:11:22:33 as a number. */
const quoted = (data: object) => `${JSON.stringify(data, undefined, 2)}\n`;

/** A guest would wait for minutes for an address that nobody gives. */
function subnetsOf(card: Card, network: Network | undefined): { type: string }[] {
  if (network && network.spec.type !== "Managed") return [{ type: "dhcp4" }];
  return [...(card.address ? [{ type: "dhcp4" }] : []), ...(card.ipv6Address ? [{ type: "dhcp6" }] : [])];
}

/** The files of a NoCloud disk, besides user-data. */
export function describeGuest(instance: VirtualMachineInstance, networks: Network[]): Record<string, string> {
  const { instanceId, hostname, keys } = identityOf(instance);
  const { interfaces, cloudInit } = instance.spec.machine;
  const cards = interfaces.map((card, index) => ({
    type: "physical",
    name: `eth${index}`,
    mac_address: card.mac,
    subnets: subnetsOf(
      card,
      networks.find(({ metadata }) => metadata.name === card.network),
    ),
  }));
  return {
    "meta-data": quoted({
      "instance-id": instanceId,
      "local-hostname": hostname,
      ...(keys.length > 0 && { "public-keys": keys }),
    }),
    // Version 1 is the one that every renderer of cloud-init's takes, and cloudbase-init too.
    "network-config": cloudInit?.networkConfig ?? quoted({ version: 1, config: cards }),
  };
}
