// A port remembers its connections in sets of its own, and not in the kernel's connection tracking. That would take
// br_netfilter or nf_conntrack_bridge, is one table that any guest could fill for the whole node, and is not per port.

import ipaddr from "ipaddr.js";
import type { Run } from "../../runtime/process.ts";
import { FAMILIES, type Family } from "./port.ts";
import type { Direction } from "./rules.ts";
import type { Chain } from "./table.ts";

export const GUESTS_TABLE = "bridge skerry-guests";

/** `open` and `closing` hold connections, and `peers` the addresses between which a packet has just been allowed. */
const STATES = ["open", "closing", "peers"] as const;
type State = (typeof STATES)[number];

const MOST_ENTRIES = 65536;
const SECONDS = { established: 86400, unanswered: 180, closing: 60, peers: 30 };

const setName = (port: string, state: State, family: Family) => `${port}-${state}-${family}`;

const everySet = STATES.flatMap((state) => FAMILIES.map((family) => ({ state, family })));

export function flowSets(port: string): Record<string, string> {
  return Object.fromEntries(
    everySet.map(({ state, family }) => {
      const address = family === "ip" ? "ipv4_addr" : "ipv6_addr";
      const type = `${address} . ${address}${state === "peers" ? "" : " . inet_proto . inet_service . inet_service"}`;
      return [
        setName(port, state, family),
        `type ${type}; size ${MOST_ENTRIES}; flags dynamic,timeout; gc-interval 10s;`,
      ];
    }),
  );
}

export const COMMON_FLOWS: Record<string, Chain> = {
  errors: {
    rules: [
      "icmp type { destination-unreachable, time-exceeded, parameter-problem } accept",
      "icmpv6 type { destination-unreachable, packet-too-big, time-exceeded, parameter-problem } accept",
    ],
  },
  // What has no ports, and so is judged by its addresses.
  related: {
    rules: [
      "ip frag-off & 0x1fff != 0 accept",
      "frag frag-off != 0 accept",
      "icmp type echo-reply accept",
      "icmpv6 type echo-reply accept",
      "jump errors",
    ],
  },
};

/**
 * The rules that go before and after those of the Firewalls, and the chain `known` for a packet of an open connection.
 * Keys begin with the guest's end, so that one entry serves both directions.
 */
export function flowRules(port: string, direction: Direction, known: string) {
  const [own, other] = direction === "egress" ? ["s", "d"] : ["d", "s"];
  const parts = FAMILIES.map((family) => {
    const pair = `${family} ${own}addr . ${family} ${other}addr`;
    const flow = `${pair} . meta l4proto . th ${own}port . th ${other}port`;
    const key = (state: State) => (state === "peers" ? pair : flow);
    const isIn = (state: State) => `${key(state)} @${setName(port, state, family)}`;
    const keep = (state: State, seconds: number) =>
      `update @${setName(port, state, family)} { ${key(state)} timeout ${seconds}s }`;
    return {
      before: [
        `${isIn("open")} goto ${known}`,
        `tcp flags & syn == 0 ${isIn("closing")} ${keep("closing", SECONDS.closing)} accept`,
        `${isIn("peers")} jump related`,
      ],
      after: [
        ...["tcp", "udp"].map((protocol) => `meta l4proto ${protocol} ${keep("open", SECONDS.unanswered)}`),
        keep("peers", SECONDS.peers),
      ],
      known: [
        keep("peers", SECONDS.peers),
        `tcp flags & (fin | rst) != 0 ${keep("closing", SECONDS.closing)} delete @${setName(port, "open", family)} { ${flow} } accept`,
        `tcp flags & (syn | fin | rst) == 0 ${keep("open", SECONDS.established)} accept`,
        `${keep("open", SECONDS.unanswered)} accept`,
      ],
    };
  });
  const all = (part: keyof (typeof parts)[number]) => parts.flatMap((one) => one[part]);
  // Any router on the way may send an error, and the guest needs it to learn the path's MTU.
  const errors = direction === "ingress" ? ["jump errors"] : [];
  return { before: [...all("before"), ...errors], after: all("after"), known: all("known") };
}

/** By set: each entry's key, and then the seconds that it has left. */
export type Flows = Record<string, (string | number)[][]>;

interface Listing {
  nftables: { set?: { name: string; elem?: { elem: { val: { concat: (string | number)[] }; expires?: number } }[] } }[];
}

export async function readFlows(port: string, run: Run): Promise<Flows> {
  const flows: Flows = {};
  // nft 1.0.6 lists only one set in a call.
  for (const name of Object.keys(flowSets(port))) {
    const listing: Listing = JSON.parse(await run("nft", ["--json", "--numeric", `list set ${GUESTS_TABLE} ${name}`]));
    const entries = listing.nftables.flatMap(({ set }) => set?.elem ?? []);
    flows[name] = entries.map(({ elem: { val, expires = 0 } }) => [...val.concat, expires + 1]);
  }
  return flows;
}

/** They come from another node, so only addresses and numbers get through to nft, and only into this port's sets. */
export async function addFlows(port: string, flows: Flows, run: Run): Promise<void> {
  const word = (part: string | number) =>
    Number.isSafeInteger(part) ? `${part}` : `${ipaddr.parse(`${part}`)}`.replace(/%.*/, "");
  const commands = everySet.flatMap(({ state, family }) => {
    const name = setName(port, state, family);
    const entries = (flows[name] ?? []).map((entry) => entry.map(word));
    if (entries.length === 0) return [];
    const keys = entries.map((entry) => entry.slice(0, -1).join(" . "));
    const timed = keys.map((key, index) => `${key} timeout ${entries[index]?.at(-1)}s`);
    // Adding leaves the time of an entry that is there already, and deleting fails for one that is not.
    const add = `add element ${GUESTS_TABLE} ${name} { ${timed.join(", ")} }\n`;
    return [add, `delete element ${GUESTS_TABLE} ${name} { ${keys.join(", ")} }\n`, add];
  });
  if (commands.length > 0) await run("nft", ["--file", "-"], { input: commands.join("") });
}
