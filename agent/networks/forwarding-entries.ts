import { canonical } from "../../resources/values/subnet.ts";
import type { Run } from "../../runtime/process.ts";
import type { Declared } from "./declared.ts";
import { gatewayMac, gatewayName, gatewayPortName, runSteps, type Step } from "./links.ts";
import { hasEvpn, type WantedLink } from "./wanted-links.ts";

/** An entry for this MAC says where to send what has no entry of its own. */
const FLOOD = "00:00:00:00:00:00";

/** As `bridge -json fdb` prints it. */
export interface Entry {
  mac: string;
  ifname: string;
  dst?: string;
  flags: string[];
}

/** By their links. */
export async function readEntries(run: Run): Promise<Map<string, Entry[]>> {
  const byLink = new Map<string, Entry[]>();
  for (const entry of JSON.parse(await run("bridge", ["-json", "fdb", "show"])) as Entry[]) {
    if (!byLink.get(entry.ifname)?.push(entry)) byLink.set(entry.ifname, [entry]);
  }
  return byLink;
}

const isFromFrr = ({ flags }: Entry) => flags.includes("extern_learn");
const removal = ({ mac, ifname, dst }: Entry) => `fdb del ${mac} dev ${ifname} dst ${dst} self`;

/**
 * FRR floods to each node from which it has a route, but does not put back an entry that was deleted. Every node
 * carries every Network, so the list is known without BGP, and with it complete a guest is reached even where FRR fails.
 */
export function planFlooding(tunnel: WantedLink, declared: Declared, entries: Entry[] = []): Step[] {
  const others = new Set(declared.others.map(canonical));
  const flooded = new Set(entries.filter(({ mac }) => mac === FLOOD).map(({ dst }) => dst));
  const isStray = (entry: Entry) =>
    entry.dst && (entry.mac === FLOOD ? !others.has(entry.dst) : hasEvpn(declared) && !isFromFrr(entry));
  return [
    // FRR may be removing the same entry, so a failure here is nobody's problem.
    ...entries.filter(isStray).map((entry) => ({ network: "", command: removal(entry) })),
    ...[...others]
      .filter((other) => !flooded.has(other))
      .map((other) => ({ network: tunnel.network, command: `fdb append ${FLOOD} dev ${tunnel.name} dst ${other}` })),
  ];
}

/** Has each gateway that its bridge does not know speak up, so that EVPN tells the other nodes. Setting a MAC does that. */
export const planAnnouncements = (wanted: WantedLink[], entries: Map<string, Entry[]>): Step[] =>
  wanted
    .filter(({ network, name }) => name === gatewayName(network))
    .filter(({ network }) => !entries.get(gatewayPortName(network))?.some(({ mac }) => mac === gatewayMac(network)))
    .map(({ network, name }) => ({ network, command: `link set dev ${name} address ${gatewayMac(network)}` }));

/** A new zebra does not know what an earlier one left on these tunnels, and would never remove it. */
export async function forgetRemoteMacs(tunnels: string[], run: Run): Promise<void> {
  const entries = await readEntries(run);
  const stale = tunnels.flatMap((name) => entries.get(name) ?? []).filter((entry) => entry.dst && isFromFrr(entry));
  await runSteps(
    "bridge",
    stale.map((entry) => ({ network: "", command: removal(entry) })),
    run,
  );
}
