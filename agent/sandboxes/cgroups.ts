import { mkdir, readFile, rmdir, writeFile } from "node:fs/promises";
import { join } from "node:path";
import type { SandboxMachine } from "../../resources/sandbox-machine.ts";
import { bytesOf } from "../../resources/values/size.ts";
import { exists, readText, unlessMissing } from "../../runtime/files.ts";

const ROOT = "/sys/fs/cgroup";
const CONTROLLERS = ["cpu", "memory", "pids"] as const;
const PERIOD = 100_000;

export const MOST_PROCESSES = 4096;
export const WITHOUT_CGROUPS =
  "this node has no cgroups, so CPU time is not limited, and memory only for each process on its own";

/** Undefined where the node lacks one of the controllers that limits need. */
export async function cgroupVersion(): Promise<1 | 2 | undefined> {
  const unified = (await readText(`${ROOT}/cgroup.controllers`))?.trim().split(" ");
  if (unified) return CONTROLLERS.every((one) => unified.includes(one)) ? 2 : undefined;
  const mounted = await Promise.all(CONTROLLERS.map((one) => exists(`${ROOT}/${one}/cgroup.procs`)));
  return mounted.every(Boolean) ? 1 : undefined;
}

/** A cgroup's folder, and what to write to its files. */
export type Cgroup = { folder: string; settings: Record<string, number | string> };

/** The cgroups that hold one machine to its size. */
export async function cgroupsFor(
  name: string,
  { cpus, memory }: SandboxMachine["spec"]["resources"],
): Promise<Cgroup[]> {
  const version = await cgroupVersion();
  if (!version) return [];
  const [bytes, quota] = [bytesOf(memory), cpus * PERIOD];
  if (version === 2) {
    // Here a cgroup with processes can have no children with limits, so the agent's own will not do as the parent.
    const settings = {
      "cpu.max": `${quota} ${PERIOD}`,
      "memory.max": bytes,
      "memory.swap.max": 0,
      "pids.max": MOST_PROCESSES,
    };
    await writeFile(`${ROOT}/cgroup.subtree_control`, CONTROLLERS.map((one) => `+${one}`).join(" "));
    return [{ folder: join(ROOT, name), settings }];
  }
  const settings = {
    cpu: { "cpu.cfs_period_us": PERIOD, "cpu.cfs_quota_us": quota },
    memory: { "memory.limit_in_bytes": bytes, "memory.memsw.limit_in_bytes": bytes },
    pids: { "pids.max": MOST_PROCESSES },
  };
  const own = (await readFile("/proc/self/cgroup", "utf8")).split("\n").map((line) => line.split(":"));
  return CONTROLLERS.map((one) => {
    const parent = own.find(([, names]) => names?.split(",").includes(one))?.[2] ?? "/";
    return { folder: join(ROOT, one, parent, name), settings: settings[one] };
  });
}

export async function makeCgroup({ folder, settings }: Cgroup): Promise<void> {
  await mkdir(folder, { recursive: true });
  for (const [file, value] of Object.entries(settings)) {
    // A kernel that does not count swap lacks those files.
    if (/swap|memsw/.test(file) && !(await exists(join(folder, file)))) continue;
    await writeFile(join(folder, file), `${value}`);
  }
}

/** Fails while a process is still in it. */
export const removeCgroup = (folder: string): Promise<void> => unlessMissing(rmdir(folder));
