import { readdir, readlink } from "node:fs/promises";
import { networkInterfaces } from "node:os";
import { basename, join } from "node:path";
import type { Network } from "../../resources/network.ts";
import type { Node } from "../../resources/node.ts";
import { exists, unlessMissing } from "../../runtime/files.ts";

type VirtualFunction = NonNullable<Node["status"]["virtualFunctions"]>[number];

const LINKS = "/sys/class/net";

/** Whether the node itself has a link in a bridge or bond, or has given it an address. */
const isInUse = async (link: string, links: string) =>
  (await exists(join(links, link, "master"))) || networkInterfaces()[link]?.some(({ scopeid }) => !scopeid);

/**
 * The virtual functions of one interface that guests can have. The kernel links to each from its physical function as
 * virtfnN, and one that is bound to a network driver has its link under net/.
 */
export async function functionsOf(of: string, links = LINKS): Promise<VirtualFunction[]> {
  const device = join(links, of, "device");
  const names = ((await unlessMissing(readdir(device))) ?? []).filter((name) => /^virtfn\d+$/.test(name));
  const functions: VirtualFunction[] = [];
  for (const name of names) {
    const pci = basename(await readlink(join(device, name)));
    const [link] = (await unlessMissing(readdir(join(device, name, "net")))) ?? [];
    if (!link || !(await isInUse(link, links))) functions.push({ pci, of, ...(link && { link }) });
  }
  return functions.sort((a, b) => (a.pci < b.pci ? -1 : 1));
}

/** Those of the interfaces that SRIOV Networks name. */
export async function surveyFunctions(networks: Network[]): Promise<VirtualFunction[] | undefined> {
  const names = new Set(networks.flatMap(({ spec }) => (spec.type === "SRIOV" && spec.interface) || []));
  const functions = (await Promise.all([...names].sort().map((name) => functionsOf(name)))).flat();
  return functions.length > 0 ? functions : undefined;
}
