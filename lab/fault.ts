import { rm } from "node:fs/promises";
import { join } from "node:path";
import { isDeepStrictEqual } from "node:util";
import { type Duration, minutes, systemClock } from "../runtime/clock.ts";
import { exists, readText, writeAtomically } from "../runtime/files.ts";
import { run } from "../runtime/process.ts";
import { recordedPid } from "../runtime/process-record.ts";
import { holdFile, pidFile } from "../runtime/supervisor.ts";
import { insiderOf, wayInto } from "./exec.ts";
import { freeze, thaw } from "./freeze.ts";
import { type Lab, type LabNode, PREPARED } from "./lab.ts";
import { requireRoot } from "./root.ts";
import { clearSwitches, setSwitches, stateOf, switchesOf, wantedState } from "./switches.ts";
import { waitOut } from "./wait.ts";

export const FAULTS = ["crash", "power-cut", "isolate", "freeze", "kill-agent", "heal"] as const;
export type Fault = (typeof FAULTS)[number];

const SWITCHES = { crash: ["off"], "power-cut": ["bmc-dead", "off"], isolate: ["isolated"] } as const;

const agentHold = (node: LabNode) => holdFile(join(node.data, "run"), "agent");
const agentPid = (node: LabNode) => pidFile(join(node.data, "run"), "agent");

/** Returns once the fault is in force. */
export async function labFault(lab: Lab, name: string, fault: Fault, lasting: Duration): Promise<void> {
  requireRoot("fault");
  const node = await lab.node(name);
  if (!(await lab.isRunning())) throw new Error(`lab ${lab.dir} is not running. Try: skerry lab up --dir ${lab.dir}`);
  if (fault === "heal") return heal(node);
  if (fault === "kill-agent") return killAgent(lab, node, lasting);
  if (fault === "freeze") return freeze(await insiderOf(lab, name));
  await setSwitches(node, ...SWITCHES[fault]);
  await whenSwitched(node);
}

const whenSwitched = (node: LabNode) =>
  waitOut(minutes(1), async () =>
    isDeepStrictEqual(await stateOf(node), wantedState(await switchesOf(node)))
      ? undefined
      : `the hub has not switched ${node.name}`,
  );

async function heal(node: LabNode): Promise<void> {
  await rm(agentHold(node), { force: true });
  await clearSwitches(node, "off", "bmc-dead", "isolated");
  await whenSwitched(node);
  const insider = await recordedPid(node.record);
  if (insider) await thaw(insider);
  if (!(await exists(join(node.data, PREPARED)))) return;
  const down = `${node.name}'s agent has not started; see ${node.log}`;
  await waitOut(minutes(2), async () => ((await exists(agentPid(node))) ? undefined : down));
}

async function killAgent(lab: Lab, node: LabNode, lasting: Duration): Promise<void> {
  const intoNode = await wayInto(lab, node.name);
  await writeAtomically(agentHold(node), `${new Date(systemClock.now() + lasting).toISOString()}\n`);
  const pid = await readText(agentPid(node));
  if (!pid) return;
  // The id is one of the node's own namespace, where it can name nothing outside. The agent may have just ended.
  await run("nsenter", [...intoNode, "sh", "-c", 'kill -KILL "$1" || true', "kill", pid.trim()]);
  await waitOut(minutes(1), async () =>
    (await readText(agentPid(node))) === pid ? `${node.name}'s agent still runs` : undefined,
  );
}
