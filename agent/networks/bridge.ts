import { writeFile } from "node:fs/promises";
import type { Range } from "../../resources/network-addresses.ts";
import { overlap, subnetOf } from "../../resources/values/subnet.ts";
import type { Run } from "../../runtime/process.ts";
import { bridgeName, DHCP_ADDRESS, digest, GROUP, type Link, ownLink } from "./links.ts";

export interface Bridge {
  network: string;
  nodeName: string;
  range: Range | undefined;
  holdsGateway: boolean;
}

const addressesOf = (link: Link | undefined) =>
  (link?.addr_info ?? [])
    .filter(({ family }) => family === "inet")
    .map(({ local, prefixlen }) => `${local}/${prefixlen}`);

/** The gateway's MAC is the same on whichever node holds it, so that no guest has to learn a new one. */
const macOf = ({ network, nodeName, holdsGateway }: Bridge) =>
  holdsGateway
    ? `52:54:02${digest(network).slice(0, 6).replace(/../g, ":$&")}`
    : `5a${digest(`${network} ${nodeName}`).slice(0, 10).replace(/../g, ":$&")}`;

/** The `ip` commands that bring a network's bridge into being. It throws where that would harm what is not Skerry's. */
export function planBridge(want: Bridge, links: Link[]): string[][] {
  const { network, range, holdsGateway } = want;
  const name = bridgeName(network);
  const bridge = ownLink(name, links);
  const present = addressesOf(bridge);
  const gateway = range && `${range.gateway}/${subnetOf(range.cidr).prefixLength}`;
  const wanted = gateway ? [holdsGateway ? gateway : `${DHCP_ADDRESS}/32`] : [];

  // Any coordinator may come to hold the gateway, so a clash is reported before that day.
  for (const link of links.filter(({ group }) => group !== GROUP)) {
    const clash = range && addressesOf(link).find((address) => overlap(subnetOf(address), subnetOf(range.cidr)));
    if (clash && !wanted.every((address) => present.includes(address))) {
      throw new Error(`${range.cidr} overlaps ${clash} on the node's own ${link.ifname}; choose another range`);
    }
  }
  const mac = macOf(want);
  return [
    ...(bridge ? [] : [["link", "add", name, "address", mac, "group", GROUP, "type", "bridge"]]),
    ...present
      .filter((address) => !wanted.includes(address))
      .map((address) => ["address", "del", address, "dev", name]),
    ...wanted
      .filter((address) => !present.includes(address))
      .map((address) => ["address", "add", address, "dev", name]),
    // After the address, which the change of MAC then announces.
    ...(bridge && bridge.address !== mac ? [["link", "set", name, "address", mac]] : []),
    ...(bridge?.flags.includes("UP") ? [] : [["link", "set", name, "up"]]),
  ];
}

export async function ensureBridge(want: Bridge, links: Link[], run: Run): Promise<void> {
  const name = bridgeName(want.network);
  for (const command of planBridge(want, links)) {
    if (command[1] === "set")
      await writeFile(`/proc/sys/net/ipv4/conf/${name}/arp_notify`, want.holdsGateway ? "1" : "0");
    await run("ip", command);
  }
}
