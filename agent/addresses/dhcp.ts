import { mkdir, readdir, rm } from "node:fs/promises";
import { join } from "node:path";
import { isDeepStrictEqual } from "node:util";
import { defaultDomain } from "../../resources/dns.ts";
import { Network } from "../../resources/network.ts";
import { addressesOf } from "../../resources/network-addresses.ts";
import { isHostOf } from "../../resources/values/ip.ts";
import { VirtualMachineInstance } from "../../resources/virtual-machine-instance.ts";
import { seconds } from "../../runtime/clock.ts";
import { instancesByNetwork } from "../../runtime/indexes.ts";
import type { View } from "../../runtime/mirror.ts";
import { reconciler, watch } from "../../runtime/reconciler.ts";
import type { Host } from "../host.ts";
import type { Segment } from "../networks/segments.ts";
import type { World } from "./daemon.ts";
import { type Client, dnsmasq, renderDhcp, renderDhcp6, renderRouter } from "./dnsmasq.ts";

const folderOf = (dir: string, network = "") => join(dir, "networks", network);

/** For DHCP, DHCPv6 and router advertisements. Each has a link or a setting that the others cannot share. */
const DAEMONS = ["dnsmasq", "dhcp6", "router"] as const;
type Configs = Partial<Record<(typeof DAEMONS)[number], string>>;

/** The guests on this node, and on the primary also the machines that are not Skerry's. */
function clientsOf({ metadata, status }: Network, segment: Segment, view: View): Client[] {
  const guests = view
    .lookup(instancesByNetwork, metadata.name)
    .flatMap(({ metadata: { namespace }, spec }) =>
      spec.machine.interfaces
        .filter(({ network }) => network === metadata.name)
        .flatMap((card) => addressesOf(card).map((address) => ({ mac: card.mac, address, namespace }))),
    );
  const reservations = (segment.gateway && status.reservations) || [];
  return [...guests, ...reservations.flatMap(({ mac, address }) => (mac ? { mac, address } : []))];
}

/** None runs with nobody to serve: each would wake for every change to any of the node's links. */
function configsOf(network: Network, segment: Segment, view: View): Configs {
  const { ipv4, ipv6, occupied, domain = defaultDomain(network.metadata.name) } = network.status;
  const { bridge, gateway, indexes, mtu } = segment;
  const on = (link: string) => ({ link, indexes, mtu, domain });
  const clients = clientsOf(network, segment, view);
  const [four = [], six = []] = [ipv4, ipv6].map(
    (range) => range && clients.filter(({ address }) => isHostOf(range.cidr, address)),
  );
  return {
    dnsmasq: bridge && ipv4 && four.length > 0 ? renderDhcp(on(bridge), ipv4, four) : undefined,
    dhcp6: bridge && ipv6 && six.length > 0 ? renderDhcp6(on(bridge), ipv6, six) : undefined,
    router: gateway && ipv6 && occupied ? renderRouter(on(gateway), ipv6) : undefined,
  };
}

/** One that fails does not keep the others from their work. */
async function serve(folder: string, configs: Configs, world: World): Promise<void> {
  const results = await Promise.allSettled(DAEMONS.map((name) => dnsmasq(folder, name, world).serve(configs[name])));
  for (const result of results) if (result.status === "rejected") throw result.reason;
}

/** Serves addresses to the guests on this node, and tells guests on all nodes of the gateway if it is here. */
export const dhcp = reconciler<Network, Pick<Host, "dir" | "run" | "segments">>({
  name: "dhcp",
  for: Network,
  concurrency: 2,
  watches: [
    watch(
      VirtualMachineInstance,
      ({ spec }) => spec.machine.interfaces.map(({ network }) => ({ name: network })),
      (now, before) => !isDeepStrictEqual(now?.spec.machine.interfaces, before?.spec.machine.interfaces),
    ),
  ],
  listen({ dir, segments }, enqueue) {
    segments.onChange((name) => enqueue([{ name }]));
    // A Network may have been deleted while the agent was away.
    readdir(folderOf(dir)).then(
      (names) => enqueue(names.map((name) => ({ name }))),
      () => {},
    );
  },
  async reconcile(network, context) {
    const { mirror, segments, dir } = context;
    const { name } = network.metadata;
    const segment = segments.get(name);
    if (!segment) return {};
    await segments.note("dhcp", network, async () => {
      // The folder comes first: it is the record that there may be something to stop.
      await mkdir(folderOf(dir, name), { recursive: true });
      await serve(folderOf(dir, name), configsOf(network, segment, mirror), context);
    });
    return { again: seconds(10) };
  },
  async absent({ name }, context) {
    const folder = folderOf(context.dir, name);
    await serve(folder, {}, context);
    await rm(folder, { recursive: true, force: true });
  },
});
