import { rm } from "node:fs/promises";
import { join } from "node:path";
import { type Duration, seconds, systemClock } from "../runtime/clock.ts";
import { exists, readText, writeAtomically } from "../runtime/files.ts";
import { run } from "../runtime/process.ts";
import { holdFile, pidFile } from "../runtime/supervisor.ts";
import { wayInto } from "./exec.ts";
import type { Lab } from "./lab.ts";
import { requireRoot } from "./root.ts";
import { waitOut } from "./wait.ts";

export const FAULTS = ["crash", "power-cut", "isolate", "freeze", "kill-agent", "heal"] as const;
export type Fault = (typeof FAULTS)[number];

export async function labFault(lab: Lab, name: string, fault: Fault, lasting: Duration): Promise<void> {
  if (fault !== "kill-agent" && fault !== "heal") {
    throw new Error(`this version of the lab has no fault ${fault}. It has kill-agent and heal.`);
  }
  requireRoot("fault");
  const intoNode = await wayInto(lab, name);
  const node = await lab.node(name);
  const runDir = join(node.data, "run");
  const [hold, pidPath] = [holdFile(runDir, "agent"), pidFile(runDir, "agent")];

  if (fault === "heal") {
    await rm(hold, { force: true });
    const down = `${name}'s agent has not started; see ${node.log}`;
    return waitOut(seconds(60), async () => ((await exists(pidPath)) ? undefined : down));
  }

  await writeAtomically(hold, `${new Date(systemClock.now() + lasting).toISOString()}\n`);
  const pid = await readText(pidPath);
  if (!pid) return;
  // The id is one of the node's own namespace, where it can name nothing outside. The agent may have just ended.
  await run("nsenter", [...intoNode, "sh", "-c", 'kill -KILL "$1" || true', "kill", pid.trim()]);
  await waitOut(seconds(60), async () =>
    (await readText(pidPath)) === pid ? `${name}'s agent still runs` : undefined,
  );
}
