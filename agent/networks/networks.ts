import { isCurrent } from "../../resources/definition/conditions.ts";
import { Network } from "../../resources/network.ts";
import { seconds } from "../../runtime/clock.ts";
import { reconciler } from "../../runtime/reconciler.ts";
import type { Host } from "../host.ts";
import { ensureBridge } from "./bridge.ts";
import { bridgeName, linksToRemove, readLinks } from "./links.ts";
import { ensureTunnel } from "./tunnel.ts";

/** Gives each Network a bridge on this node, and a tunnel to the other nodes. */
export const networks = reconciler<Network, Host>({
  name: "networks",
  for: Network,
  async reconcile(network, { segments, run, nodeName, address }) {
    const { name } = network.metadata;
    // The controller has yet to say which range is in force.
    if (!isCurrent(network) && !network.status.ipv4) return {};
    await segments.note("links", network, async () => {
      const { ipv4: range, gatewayNode, vni, peers = [] } = network.status;
      const links = await readLinks(run);
      await ensureBridge({ network: name, nodeName, range, holdsGateway: gatewayNode === nodeName }, links, run);
      const mtu = await ensureTunnel({ network: name, vni, address, peers }, links, run);
      segments.set(name, { bridge: bridgeName(name), gateway: undefined, mtu, indexes: [] });
    });
    return { again: seconds(10) };
  },
  async absent({ name }, { segments, run }) {
    segments.forget(name);
    for (const link of linksToRemove(name, await readLinks(run))) await run("ip", ["link", "del", link]);
  },
});
