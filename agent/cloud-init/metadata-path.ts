// A guest's request never leaves its node. At the guest's port it gets the port's alias for its source and the node
// for its destination, and the answer is changed back at that same port. So the service goes by nothing that a guest
// can choose, and needs no connection tracking.
import type { Run } from "../../runtime/process.ts";
import { hook, OwnTable, setOf, type Table } from "../firewall/table.ts";
import { bridgeMac, bridgeName, DHCP_ADDRESS, runSteps, type Step } from "../networks/links.ts";
import { ALIASES, type Asker } from "./askers.ts";

/** Where the agent listens. Each bridge with IPv4 has this address. */
export const LISTENER = { host: DHCP_ADDRESS, port: 8775 };

const TABLE = "bridge skerry-metadata";
/** Marks the routes as Skerry's: "S". */
const PROTOCOL = "83";

const { host, port: PORT } = LISTENER;

/** The packets as the node's own firewall sees them. */
export const TO_METADATA = `ip saddr ${ALIASES.cidr} ip daddr ${host} tcp dport ${PORT}`;
export const FROM_METADATA = `ip saddr ${host} tcp sport ${PORT}`;

/** It stands on the node's side of the guests' firewall, whose rules so see the addresses that the guest sees. */
function tableOf(askers: Asker[], nodeName: string): Table {
  const asking = askers.flatMap(({ port, address, service, alias, network }) => [
    `iifname "${port}" ip saddr ${address} ip daddr ${service} ip saddr set ${alias} ip daddr set ${host} ` +
      `tcp dport set ${PORT} ether daddr set ${bridgeMac(network, nodeName)} meta pkttype set host accept`,
    // With NAT, a request from any other address would reach whatever has the service's address upstream.
    `iifname "${port}" ip daddr ${service} drop`,
  ]);
  const answering = askers.map(
    ({ port, address, service, alias }) =>
      `oifname "${port}" ip daddr ${alias} ip saddr set ${service} ip daddr set ${address} tcp sport set 80 accept`,
  );
  const services = setOf(askers.map(({ service }) => service).sort());
  return {
    sets: {},
    chains: {
      requests: {
        hook: hook("prerouting", -290),
        rules: [`${TO_METADATA} drop`, `ip daddr ${services} tcp dport 80 jump asking`],
      },
      asking: { rules: asking },
      answers: { hook: hook("postrouting", -310), rules: [`${FROM_METADATA} jump answering`] },
      // Whoever takes over a guest's MAC gets none of its answers.
      answering: { rules: [...answering, "drop"] },
    },
  };
}

interface Entry {
  dst: string;
  dev: string;
}

/** Nobody answers ARP for an alias, so each has a route and a neighbour of its own. */
function planRoutes(askers: Asker[], routes: Entry[], neighbours: Entry[]): Step[] {
  const wanted = askers.map(({ alias, network, mac }) => ({ dst: alias, dev: bridgeName(network), mac, network }));
  const lackingIn = <T extends Entry>(some: T[], others: Entry[]) => {
    const there = new Set(others.map(({ dst, dev }) => `${dst} ${dev}`));
    return some.filter(({ dst, dev }) => !there.has(`${dst} ${dev}`));
  };
  const removals = (what: string, found: Entry[]) =>
    lackingIn(found, wanted).map(({ dst, dev }) => ({ network: "", command: `${what} del ${dst} dev ${dev}` }));
  return [
    ...removals("route", routes),
    ...removals("neighbour", neighbours),
    ...lackingIn(wanted, neighbours).map(({ dst, dev, mac, network }) => ({
      network,
      command: `neighbour replace ${dst} lladdr ${mac} dev ${dev} nud permanent protocol ${PROTOCOL}`,
    })),
    ...lackingIn(wanted, routes).map(({ dst, dev, network }) => ({
      network,
      command: `route replace ${dst} dev ${dev} protocol ${PROTOCOL}`,
    })),
  ];
}

/** The kernel's part of the metadata service. */
export class MetadataPath {
  readonly #nodeName: string;
  readonly #run: Run;
  #table: OwnTable;

  constructor(nodeName: string, run: Run) {
    this.#nodeName = nodeName;
    this.#run = run;
    this.#table = new OwnTable(TABLE, run);
  }

  /** With no askers, nothing of it is left on the node. */
  async ensure(askers: Asker[]): Promise<void> {
    const run = this.#run;
    const marked = async (what: string): Promise<Entry[]> =>
      JSON.parse(await run("ip", ["-4", "-json", what, "show", "protocol", PROTOCOL]));
    const problems = await runSteps("ip", planRoutes(askers, await marked("route"), await marked("neighbour")), run);
    if (askers.length > 0) await this.#table.ensure(tableOf(askers, this.#nodeName), true);
    else {
      await run("nft", ["--file", "-"], { input: `add table ${TABLE}\ndelete table ${TABLE}\n` });
      this.#table = new OwnTable(TABLE, run);
    }
    for (const problem of problems.values()) throw new Error(problem);
  }
}
