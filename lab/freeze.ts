import { readdir, readFile, readlink } from "node:fs/promises";
import { hasCode } from "../runtime/errors.ts";

/** The processes in the namespace of `insider`, but for those whose parent is outside and would stop with them. */
async function processesBeside(insider: number): Promise<number[]> {
  const namespace = await readlink(`/proc/${insider}/ns/pid`);
  const inside = new Map<number, string>();
  for (const entry of await readdir("/proc")) {
    if (!/^\d+$/.test(entry) || (await readlink(`/proc/${entry}/ns/pid`).catch(() => "")) !== namespace) continue;
    inside.set(Number(entry), await readFile(`/proc/${entry}/status`, "utf8").catch(() => ""));
  }
  return [...inside]
    .filter(([, status]) => inside.has(Number(/^PPid:\s*(\d+)/m.exec(status)?.[1])) && !/^State:\s*Z/m.test(status))
    .map(([pid]) => pid);
}

function signal(pid: number, name: NodeJS.Signals): void {
  try {
    process.kill(pid, name);
  } catch (error) {
    if (!hasCode(error, "ESRCH")) throw error;
  }
}

/** Stops every process of a node, also those that are born meanwhile. */
export async function freeze(insider: number): Promise<void> {
  const told = new Set<number>();
  for (;;) {
    const fresh = (await processesBeside(insider)).filter((pid) => !told.has(pid));
    if (fresh.length === 0) return;
    for (const pid of fresh) {
      signal(pid, "SIGSTOP");
      told.add(pid);
    }
  }
}

export async function thaw(insider: number): Promise<void> {
  for (const pid of await processesBeside(insider)) signal(pid, "SIGCONT");
}
