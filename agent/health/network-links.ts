import { readdir } from "node:fs/promises";
import { join } from "node:path";
import { failing, passing, type Reading, unknown, warning } from "../../resources/health.ts";
import { exists, readText } from "../../runtime/files.ts";
import { type Probe, worstOf } from "./probe.ts";

const IFF_UP = 1;

/** Undefined for what is no port of the server, and for a port that is set down, as unused ones are. */
async function readLink(folder: string, name: string): Promise<Reading | undefined> {
  const has = (entry: string) => exists(join(folder, name, entry)).catch(() => false);
  // The kernel refuses to read what a driver does not know, and links come and go.
  const read = async (file: string) => (await readText(join(folder, name, file)).catch(() => undefined))?.trim();
  const isPort = (await has("device")) ? !(await has("device/physfn")) : await has("bonding");
  if (!isPort || !(Number(await read("flags")) & IFF_UP)) return undefined;
  if ((await read("carrier")) === "0") {
    const lost = `${name} has no carrier; check its cable and its switch`;
    return (await has("bonding_slave")) ? warning(lost) : failing(lost);
  }
  return (await read("duplex")) === "half" ? warning(`${name} runs at half duplex`) : passing(name);
}

export const networkLinks =
  (folder = "/sys/class/net"): Probe =>
  async () => {
    const readings = [];
    for (const name of (await readdir(folder)).sort()) readings.push(await readLink(folder, name));
    if (!readings.some(Boolean)) return unknown("no physical network port is up");
    return worstOf(readings, "every port that is up has a carrier");
  };
