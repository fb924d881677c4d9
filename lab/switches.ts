import { mkdir, readdir, rm, writeFile } from "node:fs/promises";
import { join } from "node:path";
import { readText, unlessMissing, writeAtomically } from "../runtime/files.ts";
import type { LabNode } from "./lab.ts";

/** Files by which `lab fault` and the BMC tell the hub what to do with a node. The hub removes `reset` once done. */
export type Switch = "off" | "reset" | "bmc-dead" | "isolated";

/** What the hub has made of them. */
export interface ChassisState {
  /** False only once the node's last process has ended. */
  powered: boolean;
  linked: boolean;
  bmc: boolean;
}

const folder = (node: LabNode) => join(node.dir, "switches");
const stateFile = (node: LabNode) => join(node.dir, "state.json");

export const switchesOf = async (node: LabNode) =>
  new Set((await unlessMissing(readdir(folder(node)))) as Switch[] | undefined);

export async function setSwitches(node: LabNode, ...names: Switch[]): Promise<void> {
  for (const name of names) await writeFile(join(folder(node), name), "");
}

export async function clearSwitches(node: LabNode, ...names: Switch[]): Promise<void> {
  await mkdir(folder(node), { recursive: true, mode: 0o700 });
  for (const name of names) await rm(join(folder(node), name), { force: true });
}

export const wantedState = (switches: Set<Switch>): ChassisState => ({
  powered: !switches.has("off"),
  linked: !switches.has("off") && !switches.has("isolated"),
  bmc: !switches.has("bmc-dead") && !switches.has("isolated"),
});

export const saveState = (node: LabNode, state: ChassisState) =>
  writeAtomically(stateFile(node), JSON.stringify(state));

export const stateOf = async (node: LabNode): Promise<ChassisState | undefined> =>
  JSON.parse((await readText(stateFile(node))) ?? "null") ?? undefined;
