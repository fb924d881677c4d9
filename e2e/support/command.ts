import { execFile } from "node:child_process";
import { delimiter, join } from "node:path";
import { minutes } from "../../runtime/clock.ts";
import { packageRoot, skerryCommand } from "../../runtime/installation.ts";

export interface Outcome {
  code: number;
  stdout: string;
  stderr: string;
}

export interface CommandOptions {
  input?: string;
  cwd?: string;
  /** Added to this process's environment. */
  env?: Record<string, string>;
}

/** A PATH on which kubectl finds this checkout's plugin. */
export const PATH = [join(packageRoot, "bin"), join(packageRoot, ".tools/bin"), process.env.PATH].join(delimiter);

/** Runs a command to its end. Only one that cannot start, or that hangs, is an error. */
export function attempt([program = "", ...args]: string[], { input, cwd, env }: CommandOptions = {}): Promise<Outcome> {
  return new Promise((resolve, reject) => {
    const options = { cwd, env: { ...process.env, PATH, ...env }, timeout: minutes(10), maxBuffer: 2 ** 26 };
    const child = execFile(program, args, options, (error, stdout, stderr) => {
      const code = error ? error.code : 0;
      if (typeof code === "number") resolve({ code, stdout, stderr });
      else reject(error);
    });
    child.stdin?.on("error", () => {}).end(input);
  });
}

/** Runs a command that must succeed, and returns its output without the white space at its ends. */
export async function succeed(command: string[], options?: CommandOptions): Promise<string> {
  const { code, stdout, stderr } = await attempt(command, options);
  if (code !== 0) throw new Error(`${command.join(" ")} exited with ${code}:\n${stderr}${stdout}`);
  return stdout.trim();
}

export const skerry = (...args: string[]): Promise<string> => succeed(skerryCommand(...args));
export const trySkerry = (...args: string[]): Promise<Outcome> => attempt(skerryCommand(...args));
