import { mkdir, readdir, rm } from "node:fs/promises";
import { join } from "node:path";
import { Network } from "../../resources/network.ts";
import { VirtualMachineInstance } from "../../resources/virtual-machine-instance.ts";
import { seconds } from "../../runtime/clock.ts";
import { instancesByNetwork } from "../../runtime/indexes.ts";
import { reconciler, watch, whenComeOrGone } from "../../runtime/reconciler.ts";
import type { Host } from "../host.ts";
import { Dnsmasq, renderDnsmasq } from "./dnsmasq.ts";

const folderOf = (dir: string, network = "") => join(dir, "networks", network);

/** Serves addresses to the guests on this node. */
export const dhcp = reconciler<Network, Host>({
  name: "dhcp",
  for: Network,
  concurrency: 2,
  watches: [
    watch(
      VirtualMachineInstance,
      ({ spec }) => spec.machine.interfaces.map(({ network }) => ({ name: network })),
      whenComeOrGone,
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
      const range = network.status.ipv4;
      await mkdir(folderOf(dir, name), { recursive: true });
      const hosts = mirror
        .lookup(instancesByNetwork, name)
        .flatMap(({ spec }) => spec.machine.interfaces)
        .flatMap(({ network, mac, address }) => (network === name && address ? [{ mac, address }] : []));
      const dnsmasq = new Dnsmasq(folderOf(dir, name), context);
      const { bridge, mtu } = segment;
      await (range && bridge ? dnsmasq.serve(renderDnsmasq(bridge, range, mtu, hosts)) : dnsmasq.stop());
    });
    return { again: seconds(10) };
  },
  async absent({ name }, context) {
    const folder = folderOf(context.dir, name);
    await new Dnsmasq(folder, context).stop();
    await rm(folder, { recursive: true, force: true });
  },
});
