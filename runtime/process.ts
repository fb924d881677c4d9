import { spawn } from "node:child_process";
import { type Duration, seconds } from "./clock.ts";
import { hasCode } from "./errors.ts";

export interface RunOptions {
  /** The program is killed after this long. The default is 30 s. */
  deadline?: Duration;
  input?: string | Uint8Array;
  cwd?: string;
  /** Added to this process's environment. */
  env?: Record<string, string>;
  signal?: AbortSignal;
  /** Kills the program when this process dies, so that it cannot go on beside the one that a successor starts. */
  tied?: boolean;
  /** Gets what a program that succeeded printed on its standard error. */
  onWarnings?(stderr: string): void;
}

/** Runs a program to its end, never through a shell, and returns what it printed. */
export type Run = (program: string, args: readonly string[], options?: RunOptions) => Promise<string>;

/** A program that ran and did not succeed. `exitCode` is null when it was killed, which says nothing of its work. */
export class ProgramFailed extends Error {
  readonly exitCode: number | null;
  readonly stderr: string;

  constructor(message: string, exitCode: number | null, stderr: string) {
    super(message);
    this.exitCode = exitCode;
    this.stderr = stderr;
  }
}

const OUTPUT_LIMIT = 16 * 2 ** 20;

export const run: Run = (program, args, { deadline = seconds(30), input, cwd, env, signal, tied, onWarnings } = {}) =>
  new Promise((resolve, reject) => {
    const [file, argv] = tied ? ["setpriv", ["--pdeathsig", "KILL", "--", program, ...args]] : [program, args];
    const child = spawn(file, argv, { cwd, signal, env: { ...process.env, LC_ALL: "C.UTF-8", ...env } });
    const output = { stdout: "", stderr: "" };
    // Arguments can hold secrets, so an error names the program alone.
    const fail = (what: string, exitCode: number | null) =>
      reject(new ProgramFailed(`${program} ${what}`, exitCode, output.stderr));
    const abandon = (why: string) => {
      child.kill("SIGKILL");
      fail(why, null);
    };
    const timer = setTimeout(() => abandon(`did not finish within ${deadline / 1000} s`), deadline);

    for (const name of ["stdout", "stderr"] as const) {
      child[name].setEncoding("utf8").on("data", (text: string) => {
        if (output[name].length > OUTPUT_LIMIT) abandon("printed more than 16Mi");
        else output[name] += text;
      });
    }
    child.on("error", (error) => {
      clearTimeout(timer);
      reject(hasCode(error, "ENOENT") ? new Error(`${program} is not installed, or not on PATH`) : error);
    });
    child.on("close", (exitCode, killedBy) => {
      clearTimeout(timer);
      if (exitCode === 0) onWarnings?.(output.stderr);
      if (exitCode === 0) resolve(output.stdout);
      else fail(`failed: ${output.stderr.trim() || (killedBy ?? `exit code ${exitCode}`)}`, exitCode);
    });
    // A program may exit without reading its input; its exit code tells the story.
    child.stdin.on("error", () => {}).end(input);
  });
