// A machine's keeper is the process whose life is the machine's, and which holds its namespaces. It outlives the agent.
import { spawn } from "node:child_process";
import { writeFile } from "node:fs/promises";
import { join } from "node:path";
import type { Readable } from "node:stream";
import { text } from "node:stream/consumers";
import { type Clock, seconds, sleep } from "../../runtime/clock.ts";
import { hasCode } from "../../runtime/errors.ts";
import { readText } from "../../runtime/files.ts";
import { describeProcess, recordedPid } from "../../runtime/process-record.ts";
import { MachineFailed } from "./driver.ts";
import type { Home } from "./home.ts";
import { take } from "./take.ts";

export const SYSTEM_PATH = "/usr/local/sbin:/usr/local/bin:/usr/sbin:/usr/bin:/sbin:/bin";

/** Runs its arguments once it is recorded. So an agent that dies in between leaves no process that nobody knows of. */
export const WHEN_RECORDED = ["sh", "-c", 'echo; read -r _ && exec "$@" </dev/null >/dev/null 2>&1', "sh"];

/** As the first process of a namespace, it reaps what jobs leave behind. */
export const IDLE = "while :; do sleep 86400 & wait $!; done";

const recordOf = ({ folder }: Home) => join(folder, "keeper");

export const keeperOf = (home: Home): Promise<number | undefined> => recordedPid(recordOf(home));

/** Whether one has been started. If that has ended, so has the machine, which is never made again. */
export const hadKeeper = async (home: Home): Promise<boolean> => Boolean(await readText(recordOf(home)));

export async function recordKeeper(home: Home, pid: number): Promise<void> {
  const record = await describeProcess(pid);
  if (!record) throw new MachineFailed("its first process ended at once");
  await writeFile(recordOf(home), record);
}

/** `command` ends in WHEN_RECORDED and a program. If it forks, `pidIn` reads the keeper's id from its descriptor 3. */
export async function startKeeper(home: Home, command: string[], pidIn?: (report: string) => number): Promise<void> {
  const [program = "", ...args] = command;
  const stdio = Array<"pipe">(pidIn ? 4 : 3).fill("pipe");
  const child = spawn(program, args, { detached: true, cwd: "/", env: { PATH: SYSTEM_PATH }, stdio });
  child.on("error", () => {}).unref();
  const [stdin, stdout, stderr] = child.stdio;
  const report = pidIn && text(child.stdio[3] as Readable).catch(() => "");
  const complaint = text(stderr as Readable).catch(() => "");
  try {
    await take(stdout as Readable, 1).catch(async () => {
      throw new MachineFailed(`${program} could not make it: ${(await complaint).trim() || "is it installed?"}`);
    });
    await recordKeeper(home, pidIn ? pidIn((await report) ?? "") : (child.pid ?? 0));
    await new Promise((resolve) => stdin?.on("error", resolve).write("\n", resolve));
  } finally {
    for (const stream of child.stdio) stream?.destroy();
  }
}

/** The first process of a namespace ends only after all the others in it. */
export async function endKeeper(home: Home, clock: Clock): Promise<void> {
  const pid = await keeperOf(home);
  if (!pid) return;
  try {
    process.kill(pid, "SIGKILL");
  } catch (error) {
    if (!hasCode(error, "ESRCH")) throw error;
  }
  for (const began = clock.elapsed(); await keeperOf(home); await sleep(clock, 10)) {
    if (clock.elapsed() - began > seconds(30)) throw new Error(`its process ${pid} does not end`);
  }
}
