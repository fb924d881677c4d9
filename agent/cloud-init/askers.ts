import type { Network } from "../../resources/network.ts";
import { addressText } from "../../resources/values/subnet.ts";
import { hasEnded, type VirtualMachineInstance } from "../../resources/virtual-machine-instance.ts";
import { portName } from "../firewall/port.ts";
import { type Identity, identityOf } from "./no-cloud.ts";

/** Reserved for the future (RFC 1112), so no route of the node's leads there. */
export const ALIASES = { cidr: "240.0.0.0/5", first: 240 * 2 ** 24, count: 2 ** 27 };

/** A card by which a guest may ask the metadata service. */
export interface Asker extends Identity {
  /** What the node knows its packets by. Only its own port gives a packet this source. */
  alias: string;
  port: string;
  network: string;
  mac: string;
  address: string;
  /** The address that it asks. */
  service: string;
  /** Of the domain, where that has a seed. */
  seed?: string | undefined;
}

export const serviceAddressOf = ({ spec, status }: Network): string | undefined =>
  spec.metadataService && status.ipv4 && (spec.metadataService.address ?? status.ipv4.gateway);

/**
 * The cards of this node that are served. A card keeps its alias, and a new one draws its own: were an alias to pass
 * to another card, so would an answer that is under way.
 */
export function askersAmong(
  instances: VirtualMachineInstance[],
  networks: Network[],
  before: Asker[],
  draw: (below: number) => number,
): Asker[] {
  const services = new Map(networks.map((network) => [network.metadata.name, serviceAddressOf(network)]));
  const aliases = new Map(before.map(({ port, alias }) => [port, alias]));
  const taken = new Set(aliases.values());
  function aliasOf(port: string): string {
    let alias = aliases.get(port);
    while (!alias) {
      const drawn = addressText(ALIASES.first + draw(ALIASES.count));
      if (!taken.has(drawn)) alias = drawn;
    }
    aliases.set(port, alias);
    taken.add(alias);
    return alias;
  }

  const askers = new Map<string, Asker>();
  for (const instance of instances.filter((one) => !hasEnded(one)).sort((a, b) => a.spec.run - b.spec.run)) {
    const { uuid, machine } = instance.spec;
    for (const card of machine.interfaces) {
      const { network, mac, address, leaving } = card;
      const service = services.get(network);
      if (!service || !address || leaving) continue;
      const port = portName(instance, card);
      const seed = machine.cloudInit && { seed: uuid };
      askers.set(port, {
        ...identityOf(instance),
        alias: aliasOf(port),
        port,
        network,
        mac,
        address,
        service,
        ...seed,
      });
    }
  }
  return [...askers.values()].sort((a, b) => (a.port < b.port ? -1 : 1));
}
