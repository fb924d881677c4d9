import { isIPv6 } from "node:net";
import { DEFAULT_ASN } from "../../resources/fabric.ts";
import { canonical } from "../../resources/values/subnet.ts";
import { type Duration, seconds } from "../../runtime/clock.ts";
import { messageOf } from "../../runtime/errors.ts";
import type { Context } from "../../runtime/reconciler.ts";
import { Frr } from "../frr/frr.ts";
import type { Routing } from "../frr/render.ts";
import type { Host } from "../host.ts";
import type { Declared } from "./declared.ts";
import { forgetRemoteMacs } from "./forwarding-entries.ts";
import { keeper, RECHECK } from "./keeper.ts";
import { type Link, tunnelName } from "./links.ts";
import { hasEvpn } from "./wanted-links.ts";

/** Sessions take a moment at each start, and guests do not wait for them. */
const GRACE = seconds(15);

interface Task {
  /** Undefined where the node has nobody to talk to, and so needs no FRR. */
  routing: Routing | undefined;
  tunnels: string[];
}

export function routingFor(declared: Declared, foreign: Link[]): Task {
  const { address, others, reflectors, bgp, wires } = declared;
  const meshed = hasEvpn(declared) ? others.filter((other) => !isIPv6(other)) : [];
  const routing: Routing = {
    address,
    reflectors: meshed.filter((other) => reflectors.includes(other)),
    clients: reflectors.includes(address) ? meshed.filter((other) => !reflectors.includes(other)) : [],
    asn: bgp?.asn ?? DEFAULT_ASN,
    upstream: (declared.isCoordinator ? (bgp?.peers ?? []) : []).map((peer) => ({
      ...peer,
      address: canonical(peer.address),
    })),
    announced: wires.flatMap(({ announce, ranges }) => (announce ? ranges.map(({ cidr }) => cidr) : [])),
    foreignVnis: foreign.flatMap(({ linkinfo }) =>
      linkinfo?.info_kind === "vxlan" && linkinfo.info_data?.id ? Number(linkinfo.info_data.id) : [],
    ),
  };
  const isNeeded = routing.reflectors.length + routing.clients.length + routing.upstream.length > 0;
  return { routing: isNeeded ? routing : undefined, tunnels: wires.map(({ name }) => tunnelName(name)) };
}

/** Keeps this node's FRR as it should be, and reports on it. Apart from the links, which a hung FRR must not hold up. */
export function routing(context: Context & Host): (task: Task) => void {
  const { findings, clock, run } = context;
  const frr = new Frr(context);
  let downSince = new Map<string, Duration>();

  async function pass({ routing, tunnels }: Task): Promise<string[]> {
    if (!routing) return frr.stop().then(() => []);
    await frr.ensure(routing, () => forgetRemoteMacs(tunnels, run));
    const up = await frr.sessions();
    return [...routing.reflectors, ...routing.upstream.map(({ address }) => address)].filter((peer) => !up.has(peer));
  }

  return keeper<Task>(context, async (task) => {
    const found = await pass(task).catch(messageOf);
    const [down, problem] = typeof found === "string" ? [[], `FRR: ${found}`] : [found, undefined];
    const now = clock.elapsed();
    downSince = new Map(down.map((peer) => [peer, downSince.get(peer) ?? now]));
    const unreached = down.filter((peer) => now - (downSince.get(peer) ?? now) >= GRACE);
    findings.noteFabric({ problem, unreached: unreached.length > 0 ? unreached : undefined });
    return unreached.length > 0 ? seconds(1) : RECHECK;
  });
}
