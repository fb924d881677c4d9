import { isDeepStrictEqual } from "node:util";
import { CLUSTER_NAME, Cluster } from "../../resources/cluster.ts";
import { OWN_NAMES, vmDnsName } from "../../resources/dns.ts";
import { Network, rangesOf } from "../../resources/network.ts";
import { isHostOf, reverseZoneOf, reverseZones } from "../../resources/values/ip.ts";
import { VirtualMachine } from "../../resources/virtual-machine.ts";
import { Zone } from "../../resources/zone.ts";
import { seconds } from "../../runtime/clock.ts";
import { indexBy } from "../../runtime/informer.ts";
import type { View } from "../../runtime/mirror.ts";
import { reconciler, watch } from "../../runtime/reconciler.ts";
import { whenCardsChange } from "./addresses.ts";
import { vmsByNetwork } from "./claims.ts";

type Host = Zone["hosts"][number];
type Content = Pick<Zone, "nameServer" | "hosts" | "omitted">;

/** Leaves room in the largest object that the API stores. */
const MOST_BYTES = 1_300_000;

const zonesOf = (network: Network): string[] =>
  network.status.domain ? [network.status.domain, ...rangesOf(network).flatMap(({ cidr }) => reverseZones(cidr))] : [];

/** Networks may share a domain, and small ones a reverse zone. */
const networksByZone = indexBy(Network, zonesOf);

/** Each of a Network's zones asks about every address on it, at every change. */
const answers = new WeakMap<Network, Map<string, string[]>>();

/** None for the address that a Disabled VM has kept from an earlier range. */
function zonesWith(address: string, network: Network | undefined): string[] {
  if (!network?.status.domain) return [];
  const known = answers.get(network) ?? new Map<string, string[]>();
  if (!known.has(address)) {
    const range = rangesOf(network).find(({ cidr }) => isHostOf(cidr, address));
    known.set(address, range ? [network.status.domain, reverseZoneOf(range.cidr, address)] : []);
    answers.set(network, known);
  }
  return known.get(address) ?? [];
}

function nameServerAddresses(cluster: Cluster | undefined): string[] {
  const floating = cluster?.spec.floatingAddresses?.upstream;
  return floating ? [floating] : (cluster?.status.coordinators ?? []).map(({ address }) => address).sort();
}

function namesOn(network: Network, view: View): Host[] {
  const { domain = "", reservations = [] } = network.status;
  const vms = view.lookup(vmsByNetwork, network.metadata.name).map(({ metadata, status }) => ({
    name: vmDnsName(metadata, domain),
    addresses: (status.interfaces ?? []).flatMap((card) =>
      card.network === network.metadata.name ? card.addresses : [],
    ),
  }));
  return [
    { name: `${OWN_NAMES.gateway}.${domain}`, addresses: rangesOf(network).map(({ gateway }) => gateway) },
    ...reservations.flatMap(({ name, address }) => (name ? { name: `${name}.${domain}`, addresses: [address] } : [])),
    ...vms.sort((a, b) => (a.name < b.name ? -1 : 1)),
  ];
}

/** What a zone should hold, if any Network has it. */
export function contentOf(zone: string, view: View): Content | undefined {
  const networks = view.lookup(networksByZone, zone).sort((a, b) => (a.metadata.name < b.metadata.name ? -1 : 1));
  const domain = networks[0]?.status.domain;
  if (!domain) return undefined;
  const nameServer = `${OWN_NAMES.nameServer}.${domain}`;
  const names = new Map<string, string[]>();
  if (zone === domain) names.set(nameServer, nameServerAddresses(view.get(Cluster, { name: CLUSTER_NAME })));
  for (const network of networks) {
    for (const { name, addresses } of namesOn(network, view)) {
      const here = addresses.filter((address) => zonesWith(address, network).includes(zone));
      names.set(name, [...(names.get(name) ?? []), ...here]);
    }
  }
  const all = [...names].flatMap(([name, addresses]) => (addresses.length > 0 ? { name, addresses } : []));
  let bytes = 0;
  const hosts = all.filter((host) => {
    bytes += JSON.stringify(host).length + 1;
    return bytes <= MOST_BYTES;
  });
  return { nameServer, hosts, omitted: all.length - hosts.length || undefined };
}

/** The time in seconds, so that it goes on growing when a zone is made anew, and more where a clock is behind. */
export const nextSerial = (now: number, last = 0): number => Math.max(Math.floor(now / 1000), last + 1);

const named = (names: string[]) => names.map((name) => ({ name }));

export const zones = reconciler({
  name: "zones",
  for: Zone,
  watches: [
    watch(
      Network,
      (network) => named(zonesOf(network)),
      (...versions) => {
        const [now, before] = versions.map((one) => one && [one.status.domain, rangesOf(one), one.status.reservations]);
        return !isDeepStrictEqual(now, before);
      },
    ),
    watch(
      VirtualMachine,
      ({ status: { interfaces = [] } }, view) =>
        interfaces.flatMap(({ network, addresses }) =>
          named(addresses.flatMap((address) => zonesWith(address, view.get(Network, { name: network })))),
        ),
      whenCardsChange,
    ),
    watch(
      Cluster,
      (_cluster, view) => named(view.all(Network).flatMap(({ status }) => status.domain ?? [])),
      (now, before) => !isDeepStrictEqual(nameServerAddresses(now), nameServerAddresses(before)),
    ),
  ],
  async reconcile(zone, { mirror, clock, log }) {
    const { metadata, serial, nameServer, hosts, omitted } = zone;
    // One change a second keeps the serial from running ahead of the clock, and many VMs from costing a write each.
    const sinceChange = clock.now() - seconds(serial);
    if (sinceChange >= 0 && sinceChange < seconds(1)) return { again: seconds(1) - sinceChange };
    const content = contentOf(metadata.name, mirror);
    if (!content) await mirror.delete(Zone, zone);
    else if (!isDeepStrictEqual(content, { nameServer, hosts, omitted })) {
      if (content.omitted) log.warn(`zone ${metadata.name} is full, and lacks ${content.omitted} names`);
      await mirror.update(Zone, { ...zone, ...content, serial: nextSerial(clock.now(), serial) });
    }
    return {};
  },
  async absent({ name }, { mirror, clock }) {
    const content = contentOf(name, mirror);
    if (content) await mirror.create(Zone, { metadata: { name }, ...content, serial: nextSerial(clock.now()) });
  },
});
