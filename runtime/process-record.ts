import { readFile } from "node:fs/promises";
import { hasCode } from "./errors.ts";
import { readText } from "./files.ts";

/**
 * A line that names one process for all time: its id, its start time and the machine's boot. The id is that of the
 * namespace which /proc belongs to, so a process that still has the machine's /proc learns its id out there.
 */
export async function describeProcess(pid: number | "self"): Promise<string | undefined> {
  const stat = await readFile(`/proc/${pid}/stat`, "utf8").catch((error) => {
    if (!hasCode(error, "ENOENT", "ESRCH")) throw error;
  });
  if (!stat) return undefined;
  // The second field is the program's name, which may hold spaces and brackets.
  const [state, ...fields] = stat.slice(stat.lastIndexOf(")") + 2).split(" ");
  if (state === "Z") return undefined;
  return `${Number.parseInt(stat, 10)} ${fields[18]} ${await readFile("/proc/sys/kernel/random/boot_id", "utf8")}`;
}

/** The id of the process that a file describes, if that very process still runs. */
export async function recordedPid(path: string): Promise<number | undefined> {
  const record = await readText(path);
  if (!record) return undefined;
  const pid = Number.parseInt(record, 10);
  return (await describeProcess(pid)) === record ? pid : undefined;
}
