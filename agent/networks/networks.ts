import { mkdir, readdir, rm } from "node:fs/promises";
import { join } from "node:path";
import { isCurrent } from "../../resources/definition/conditions.ts";
import { Network } from "../../resources/network.ts";
import { VirtualMachineInstance } from "../../resources/virtual-machine-instance.ts";
import { type Duration, seconds } from "../../runtime/clock.ts";
import { instancesByNetwork } from "../../runtime/indexes.ts";
import { type Context, reconciler, watch, whenComeOrGone } from "../../runtime/reconciler.ts";
import type { Host } from "../host.ts";
import { ensureBridge } from "./bridge.ts";
import { Dnsmasq, renderDnsmasq } from "./dnsmasq.ts";
import { bridgeName, linksToRemove, readLinks } from "./links.ts";
import { ensureTunnel } from "./tunnel.ts";

const folderOf = (dir: string, network = "") => join(dir, "networks", network);

const RECHECK = seconds(10);

/** For each version of a Network, when its links were last looked at. */
const checks = new WeakMap<Network, { at: Duration; mtu: number }>();

/** Resolves to the guests' MTU. It runs several programs, so a guest that comes or goes does not set it off. */
async function connect(network: Network, { run, clock, nodeName, address }: Context & Host): Promise<number> {
  const last = checks.get(network);
  if (last && clock.elapsed() - last.at < RECHECK) return last.mtu;
  const { name } = network.metadata;
  const { ipv4: range, gatewayNode, vni, peers = [] } = network.status;
  const at = clock.elapsed();
  const links = await readLinks(run);
  await ensureBridge({ network: name, nodeName, range, holdsGateway: gatewayNode === nodeName }, links, run);
  const mtu = await ensureTunnel({ network: name, vni, address, peers }, links, run);
  checks.set(network, { at, mtu });
  return mtu;
}

/** Gives each Network a bridge on this node, a tunnel to the other nodes, and DHCP for the guests here. */
export const networks = reconciler<Network, Host>({
  name: "networks",
  for: Network,
  concurrency: 2,
  watches: [
    watch(
      VirtualMachineInstance,
      ({ spec }) => spec.machine.interfaces.map(({ network }) => ({ name: network })),
      whenComeOrGone,
    ),
  ],
  listen({ dir }, enqueue) {
    // A Network may have been deleted while the agent was away.
    readdir(folderOf(dir)).then(
      (names) => enqueue(names.map((name) => ({ name }))),
      () => {},
    );
  },
  async reconcile(network, context) {
    const { mirror, findings, dir } = context;
    const { name } = network.metadata;
    // The controller has yet to say which range is in force.
    if (!isCurrent(network) && !network.status.ipv4) return {};
    await findings.note("networks", network, async () => {
      const range = network.status.ipv4;
      // The folder comes first: it is the record that there may be a bridge to remove.
      await mkdir(folderOf(dir, name), { recursive: true });
      const mtu = await connect(network, context);
      const hosts = mirror
        .lookup(instancesByNetwork, name)
        .flatMap(({ spec }) => spec.machine.interfaces)
        .flatMap(({ network, mac, address }) => (network === name && address ? [{ mac, address }] : []));
      const dnsmasq = new Dnsmasq(folderOf(dir, name), context);
      await (range ? dnsmasq.serve(renderDnsmasq(bridgeName(name), range, mtu, hosts)) : dnsmasq.stop());
      return undefined;
    });
    return { again: RECHECK };
  },
  async absent({ name }, context) {
    const folder = folderOf(context.dir, name);
    context.findings.forget("networks", name);
    const ours = linksToRemove(name, await readLinks(context.run));
    await new Dnsmasq(folder, context).stop();
    for (const link of ours) await context.run("ip", ["link", "del", link]);
    await rm(folder, { recursive: true, force: true });
  },
});
