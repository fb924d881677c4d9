import { isIPv6 } from "node:net";
import { CLUSTER_NAME, Cluster } from "../../resources/cluster.ts";
import { Network } from "../../resources/network.ts";
import { VirtualMachineInstance } from "../../resources/virtual-machine-instance.ts";
import { messageOf } from "../../runtime/errors.ts";
import { type Context, reconciler, watch } from "../../runtime/reconciler.ts";
import type { Host } from "../host.ts";
import { type Declared, declaredFor, type Wire } from "./declared.ts";
import { ensureLinks, type Wiring } from "./ensure-links.ts";
import { keeper, RECHECK } from "./keeper.ts";
import { bridgeName, gatewayName, type Link } from "./links.ts";
import { routing, routingFor } from "./routing.ts";
import type { Segment } from "./segments.ts";
import { turnOnForwarding } from "./sysctls.ts";
import { mtuOf } from "./wanted-links.ts";

const GLOBAL_SCOPE = "0";
const MOST_ADDRESSES = 16;

/** Without those that come and go: the floating ones are only ever on the primary, which guards its own. */
const addressesOf = (foreign: Link[], but: string) =>
  foreign
    .flatMap(({ addr_info }) => addr_info)
    .filter(({ scope, label, temporary }) => scope === GLOBAL_SCOPE && label !== "skerry" && !temporary)
    .flatMap(({ local }) => (local === but ? [] : local))
    .slice(0, MOST_ADDRESSES)
    .sort();

function segmentOf(wire: Wire, declared: Declared, { links, room }: Wiring): Segment {
  const [bridge, gateway] = [bridgeName, gatewayName].map((nameOf) => links.get(nameOf(wire.name)));
  return {
    bridge: bridge?.ifname,
    gateway: gateway?.ifname,
    mtu: mtuOf(wire, declared, room),
    indexes: [bridge, gateway].flatMap((link) => link?.ifindex ?? []),
  };
}

function keepLinks(context: Context & Host): (declared: Declared) => void {
  const { mirror, segments, findings } = context;
  const route = routing(context);
  let known: string[] = [];

  async function wire(declared: Declared): Promise<Wiring> {
    // Every coordinator is ready for the day that it takes the gateways. A problem may be the firewall's.
    for (const { name, routed, ranges } of declared.isCoordinator ? declared.wires : []) {
      if (!routed || findings.get("networks", name)?.problem) continue;
      for (const { gateway } of ranges) turnOnForwarding(isIPv6(gateway));
    }
    const wiring = await ensureLinks(declared, mirror.all(VirtualMachineInstance), context);
    findings.noteFabric({ mtu: wiring.room, addresses: addressesOf(wiring.foreign, declared.address) });
    route(routingFor(declared, wiring.foreign));
    return wiring;
  }

  return keeper<Declared>(context, async (declared) => {
    const names = new Set(declared.wires.map(({ name }) => name));
    for (const name of known) if (!names.has(name)) segments.forget(name);
    known = [...names];
    const wiring = await wire(declared).catch(messageOf);
    for (const one of declared.wires) {
      const { name, uid, generation } = one;
      const problem = typeof wiring === "string" ? wiring : wiring.problems.get(name);
      if (!problem && typeof wiring !== "string") segments.set(name, segmentOf(one, declared, wiring));
      if (generation === undefined) continue;
      await segments.note("links", { metadata: { name, uid, generation } }, async () => {
        if (problem) throw new Error(problem);
      });
    }
    return RECHECK;
  });
}

/** Gives each Network its bridge, tunnel and gateway on this node, and has FRR tell the other nodes what is on them. */
export function networks() {
  let keep: (declared: Declared) => void = () => {};
  return reconciler<Cluster, Host>({
    name: "networks",
    for: Cluster,
    watches: [watch(Network, () => [{ name: CLUSTER_NAME }])],
    reads: [VirtualMachineInstance],
    listen(context) {
      keep = keepLinks(context);
    },
    reconcile(cluster, { mirror, nodeName, address }) {
      keep(declaredFor(nodeName, address, cluster, mirror.all(Network)));
      return {};
    },
  });
}
