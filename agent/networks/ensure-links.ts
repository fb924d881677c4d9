import type { VirtualMachineInstance } from "../../resources/virtual-machine-instance.ts";
import type { Run } from "../../runtime/process.ts";
import type { Libvirt } from "../libvirt/libvirt.ts";
import type { Declared } from "./declared.ts";
import { planAnnouncements, planFlooding, readEntries } from "./forwarding-entries.ts";
import { GROUP, type Link, readLinks, runSteps, type Step } from "./links.ts";
import { obstacleTo, planCreations, planRemovals, planSettings } from "./plan-links.ts";
import { tuneLinks } from "./sysctls.ts";
import { planTaps } from "./taps.ts";
import { planBorrowing, planReturns, uplinkObstacle, uplinksOf } from "./uplinks.ts";
import { functionsOf } from "./virtual-functions.ts";
import { roomIn, wantedLinks } from "./wanted-links.ts";

export interface Wiring {
  links: Map<string, Link>;
  /** The node's own links. */
  foreign: Link[];
  room: number | undefined;
  /** By Network. */
  problems: Map<string, string>;
}

/** Brings the links of all Networks to what is declared. The number of programs that it runs does not grow with them. */
export async function ensureLinks(
  declared: Declared,
  instances: VirtualMachineInstance[],
  { run, libvirt }: { run: Run; libvirt: Libvirt },
): Promise<Wiring> {
  let links = await readLinks(run);
  const foreign = [...links.values()].filter(({ group }) => group !== GROUP);
  const room = roomIn(foreign, declared.address);
  const problems = new Map<string, string>();
  async function perform(program: "ip" | "bridge", steps: Step[]): Promise<boolean> {
    for (const [network, problem] of await runSteps(program, steps, run)) {
      if (!problems.has(network)) problems.set(network, problem);
    }
    return steps.length > 0;
  }

  if (await perform("ip", planReturns(declared.wires, links))) links = await readLinks(run);
  for (const { name, type, uplink } of declared.wires) {
    if (type !== "SRIOV" || !uplink || (await functionsOf(uplink.interface)).length > 0) continue;
    problems.set(name, `${uplink.interface} has no virtual functions to spare; make some with its sriov_numvfs`);
  }
  const all = declared.wires.flatMap((wire) => {
    const own = [...wantedLinks(wire, declared, room), ...uplinksOf(wire, links)];
    const obstacle = uplinkObstacle(wire, declared.wires, links) ?? obstacleTo(wire, own, links, foreign);
    if (obstacle) problems.set(wire.name, obstacle);
    return own;
  });
  const wanted = all.filter(({ network }) => !problems.has(network));
  if (await perform("ip", [...planRemovals(all, links), ...planCreations(wanted, links)])) links = await readLinks(run);
  // Before a link is up, so that it never has an address that it was not given.
  if (tuneLinks(wanted)) links = await readLinks(run);
  const sound = declared.wires.filter(({ name }) => !problems.has(name));
  if (await perform("ip", [...planBorrowing(sound, links), ...planSettings(wanted, links)]))
    links = await readLinks(run);

  const present = wanted.filter(({ name }) => links.has(name));
  const tunnels = present.filter(({ kind }) => kind === "vxlan");
  if (tunnels.length > 0) {
    const entries = await readEntries(run);
    await perform(
      "bridge",
      tunnels.flatMap((tunnel) => planFlooding(tunnel, declared, entries.get(tunnel.name))),
    );
    await perform("ip", planAnnouncements(present, entries));
  }
  const bridges = present.filter(({ kind }) => kind === "bridge");
  await perform("ip", await planTaps(bridges, links, instances, libvirt));
  return { links, foreign, room, problems };
}
