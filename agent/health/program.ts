import { spawn } from "node:child_process";
import type { Readable } from "node:stream";
import { type Duration, seconds } from "../../runtime/clock.ts";
import { systemPath } from "../../runtime/programs.ts";

export interface Ending {
  /** Null when a signal ended it. */
  exitCode: number | null;
  stdout: string;
  stderr: string;
}

/** Runs a program for a check. Unlike `Run`, it takes any exit code for an answer. */
export type Execute = (command: readonly string[]) => Promise<Ending>;

/** More than this is read and dropped, so that a program that talks too much still gets to its exit code. */
const KEPT = 2 ** 20;
const SLACK = seconds(5);

function collect(stream: Readable): () => string {
  let text = "";
  stream.setEncoding("utf8").on("data", (more: string) => {
    if (text.length < KEPT) text += more;
  });
  return () => text;
}

/**
 * Runs programs at the lowest priority, each in a process group that is killed when the program ends or `signal`
 * aborts. Should the agent be killed first, `timeout` does that shortly after `limit`.
 */
export const executeWithin =
  (limit: Duration, signal: AbortSignal): Execute =>
  (command) =>
    new Promise((resolve, reject) => {
      signal.throwIfAborted();
      const child = spawn("timeout", ["--signal=KILL", `${(limit + SLACK) / 1000}`, "nice", "-n", "19", ...command], {
        detached: true,
        cwd: "/",
        env: { PATH: systemPath(), LC_ALL: "C.UTF-8" },
        stdio: ["ignore", "pipe", "pipe"],
      });
      const [stdout, stderr] = [collect(child.stdout), collect(child.stderr)];
      const killGroup = () => {
        try {
          if (child.pid) process.kill(-child.pid, "SIGKILL");
        } catch {
          // Nothing is left of it.
        }
      };
      const abandon = () => {
        if (child.exitCode === null && child.signalCode === null) killGroup();
        // A process that has left the group may hold the pipes open.
        child.stdout.destroy();
        child.stderr.destroy();
        reject(signal.reason);
      };
      signal.addEventListener("abort", abandon, { once: true });
      child.on("error", reject).on("exit", killGroup);
      child.on("close", (exitCode) => {
        signal.removeEventListener("abort", abandon);
        resolve({ exitCode, stdout: stdout(), stderr: stderr() });
      });
    });

/** The first line that says anything, made safe for a terminal. */
export const firstLine = (output: string): string => (/\S.*/.exec(output)?.[0] ?? "").replace(/\p{Cc}/gu, " ").trim();

/** `nice` exits with these when it cannot start the program. */
export const didNotStart = ({ exitCode }: Ending): boolean => exitCode === 126 || exitCode === 127;
