import { minutes } from "../runtime/clock.ts";
import { hasCode } from "../runtime/errors.ts";
import { recordedPid } from "../runtime/process-record.ts";
import type { Lab } from "./lab.ts";
import { freeDisks } from "./node/disks.ts";
import { requireRoot } from "./root.ts";
import { waitOut } from "./wait.ts";

/** Kills the hub's first process. The kernel then ends all others, and their mounts and links go with them. */
export async function labDown(lab: Lab): Promise<void> {
  if (!(await lab.findPlan())) return;
  requireRoot("down");
  // A hub that is just starting holds the lock before it has recorded itself, so the record is read on each pass.
  await waitOut(minutes(1), async () => {
    if (!(await lab.isRunning())) return undefined;
    const pid = await recordedPid(lab.hubRecord);
    if (pid) kill(pid);
    return `lab ${lab.dir} still has processes. To see them: fuser -v ${lab.lock}`;
  });
  for (const node of await lab.nodes()) {
    await waitOut(minutes(1), async () => {
      const device = await freeDisks(node);
      return device && `${device}, a disk of ${node.name}, is still open. To see by whom: fuser -v ${device}`;
    });
  }
}

function kill(pid: number): void {
  try {
    process.kill(pid, "SIGKILL");
  } catch (error) {
    if (!hasCode(error, "ESRCH")) throw error;
  }
}
