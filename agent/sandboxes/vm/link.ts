// A VM's link to its proxy: a tap in a network namespace that has nothing else, and a dnsmasq that holds it.
import { readFile } from "node:fs/promises";
import type { Run } from "../../../runtime/process.ts";
import { MachineFailed } from "../driver.ts";
import type { Home } from "../home.ts";
import { hadKeeper, keeperOf, startKeeper, WHEN_RECORDED } from "../keeper.ts";

/** From the range that is set aside for benchmarks, and so on no network that a guest needs. */
export const PROXY_HOST = "198.19.255.253";
const GUEST = "198.19.255.254";

const DHCP_SERVER = [
  ...["dnsmasq", "--keep-in-foreground", "--conf-file=/dev/null", "--pid-file=", "--log-facility=-"],
  ...["--port=0", "--no-resolv", "--no-hosts", "--no-ping", "--leasefile-ro", "--dhcp-authoritative"],
  // With no value, the options for a router and a name server are left out.
  ...[`--dhcp-range=${GUEST},${GUEST},255.255.255.252,infinite`, "--dhcp-option=3", "--dhcp-option=6"],
];

export async function openLink(home: Home): Promise<number> {
  if (!(await hadKeeper(home))) await startKeeper(home, ["unshare", "--net", ...WHEN_RECORDED, ...DHCP_SERVER]);
  const keeper = await keeperOf(home);
  if (!keeper) throw new MachineFailed("the dnsmasq that held its network has ended");
  return keeper;
}

export async function plugIn(tap: string, keeper: number, run: Run): Promise<void> {
  const isInside = (await readFile(`/proc/${keeper}/net/dev`, "utf8")).includes(`${tap}:`);
  if (!isInside) await run("ip", ["link", "set", "dev", tap, "netns", `${keeper}`], { tied: true });
  const input = `address replace ${PROXY_HOST}/30 dev ${tap}\nlink set dev ${tap} up\n`;
  await run("nsenter", [`--target=${keeper}`, "--net", "ip", "-batch", "-"], { input });
}
