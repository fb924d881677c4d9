import { readdirSync, readFileSync, writeFileSync } from "node:fs";
import { hasCode } from "../../runtime/errors.ts";
import type { WantedLink } from "./wanted-links.ts";

// These files are the kernel's memory and never wait, and there are hundreds of them: so the calls are synchronous.

const NET = "/proc/sys/net";

/** Undefined where there is no such setting, as for IPv6 on a link whose MTU is too small for it. */
function read(path: string): number | undefined {
  try {
    return Number(readFileSync(`${NET}/${path}`, "utf8"));
  } catch (error) {
    if (hasCode(error, "ENOENT")) return undefined;
    throw error;
  }
}

/** Says whether it had another value. */
function ensure(path: string, value: number): boolean {
  if ((read(path) ?? value) === value) return false;
  writeFileSync(`${NET}/${path}`, `${value}`);
  return true;
}

/** Says whether anything changed. */
export const tuneLinks = (wanted: WantedLink[]): boolean =>
  wanted
    .flatMap(({ name, sysctls }) => Object.entries(sysctls).map(([path, to]) => ensure(path.replace("*", name), to)))
    .includes(true);

/** It is never turned off again, since something else on the node may have come to rely on it. */
export function turnOnForwarding(ipv6: boolean): void {
  if (!ipv6) return void ensure("ipv4/ip_forward", 1);
  if (read("ipv6/conf/all/forwarding") !== 0) return;
  // A node that forwards would drop the routes that it has from advertisements, unless this is 2.
  for (const link of readdirSync(`${NET}/ipv6/conf`)) {
    if (read(`ipv6/conf/${link}/accept_ra`) === 1) ensure(`ipv6/conf/${link}/accept_ra`, 2);
  }
  ensure("ipv6/conf/all/forwarding", 1);
}
