import { createHash } from "node:crypto";
import type { Range } from "../../resources/network.ts";
import { overlap, subnetOf } from "../../resources/values/subnet.ts";
import type { Run } from "../../runtime/process.ts";

/** The link group that marks a bridge as Skerry's: "SK". Unlike an alias, it is set in the call that makes the link. */
const GROUP = "21323";

const digest = (network: string) => createHash("sha256").update(network).digest("hex");

/** Linux allows 15 characters. */
export const bridgeName = (network: string): string =>
  network.length <= 12 ? `sk-${network}` : `sk_${digest(network).slice(0, 12)}`;

/** As `ip -json address` prints it. */
export interface Link {
  ifname: string;
  group?: string;
  master?: string;
  flags: string[];
  addr_info: { family: string; local: string; prefixlen: number }[];
}

const addressesOf = (link: Link | undefined) =>
  (link?.addr_info ?? [])
    .filter(({ family }) => family === "inet")
    .map(({ local, prefixlen }) => `${local}/${prefixlen}`);

/** The `ip` commands that bring a network's bridge into being. It throws where that would harm what is not Skerry's. */
export function planBridge(network: string, range: Range | undefined, links: Link[]): string[][] {
  const name = bridgeName(network);
  const bridge = links.find(({ ifname }) => ifname === name);
  if (bridge && bridge.group !== GROUP)
    throw new Error(`a link named ${name} exists that Skerry did not make; rename it, or the Network`);
  const wanted = range ? [`${range.gateway}/${subnetOf(range.cidr).prefixLength}`] : [];
  const present = addressesOf(bridge);
  const missing = wanted.filter((address) => !present.includes(address));

  for (const link of links.filter(({ group }) => group !== GROUP)) {
    const clash = addressesOf(link).find((address) =>
      missing.some((ours) => overlap(subnetOf(address), subnetOf(ours))),
    );
    if (clash)
      throw new Error(`${range?.cidr} overlaps ${clash} on the node's own ${link.ifname}; choose another range`);
  }
  // Without a MAC of its own a bridge takes that of its lowest port, and the gateway's would change as guests come and go.
  const mac = `52:54:02${digest(network).slice(0, 6).replace(/../g, ":$&")}`;
  return [
    ...(bridge ? [] : [["link", "add", name, "address", mac, "group", GROUP, "type", "bridge"]]),
    ...present
      .filter((address) => !wanted.includes(address))
      .map((address) => ["address", "del", address, "dev", name]),
    ...missing.map((address) => ["address", "add", address, "dev", name]),
    ...(bridge?.flags.includes("UP") ? [] : [["link", "set", name, "up"]]),
  ];
}

const readLinks = async (run: Run): Promise<Link[]> => JSON.parse(await run("ip", ["-json", "-Numeric", "address"]));

export async function ensureBridge(network: string, range: Range | undefined, run: Run): Promise<void> {
  for (const command of planBridge(network, range, await readLinks(run))) await run("ip", command);
}

/** Throws while anything is still plugged into it. */
export async function removeBridge(network: string, run: Run, beforehand: () => Promise<void>): Promise<void> {
  const name = bridgeName(network);
  const links = await readLinks(run);
  const port = links.find(({ master }) => master === name);
  const ours = links.some(({ ifname, group }) => ifname === name && group === GROUP);
  if (ours && port) throw new Error(`the bridge ${name} stays for as long as ${port.ifname} is on it`);
  await beforehand();
  if (ours) await run("ip", ["link", "del", name]);
}
