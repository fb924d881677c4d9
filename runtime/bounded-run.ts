import { type Duration, seconds, systemClock } from "./clock.ts";
import { ProgramFailed, type RunOptions, run } from "./process.ts";

export interface Bounds extends Pick<RunOptions, "signal" | "onWarnings"> {
  /** The program's whole environment. It shows in the list of processes, so it must hold no secret. */
  env: Record<string, string>;
  cwd: string;
  deadline: Duration;
  /** In bytes, for each process and each file. */
  memory: number;
  fileSize: number;
}

/** A program went past one of its bounds. */
export class OutOfBounds extends Error {
  readonly bound: "time" | "memory" | "output";

  constructor(bound: OutOfBounds["bound"]) {
    super(`out of ${bound}`);
    this.bound = bound;
  }
}

/** The command line that holds a program to its bounds, for a caller who needs its input or output as a stream. */
export function boundedCommand(
  command: readonly string[],
  { env, deadline, memory, fileSize }: Pick<Bounds, "env" | "deadline" | "memory" | "fileSize">,
): string[] {
  const linux = [
    // timeout makes a process group, and passes a TERM on to all of it.
    ["setpriv", "--pdeathsig", "TERM", "timeout", "--kill-after=2", `${deadline / 1000}`],
    ["setpriv", "--pdeathsig", "KILL", "prlimit", `--data=${memory}`, `--fsize=${fileSize}`, "--core=0"],
    // A write that is too large then fails with a message, where the signal would end the program without one.
    ["env", "--ignore-signal=XFSZ"],
  ].flat();
  const cleanly = ["env", "-i", ...Object.entries(env).map(([name, value]) => `${name}=${value}`), ...command];
  return [...(process.platform === "linux" ? linux : []), ...cleanly];
}

/**
 * Runs a program that works on a stranger's data. Its children end with it, and it ends with this process.
 * Off Linux, only its time and its output are bounded.
 */
export async function runBounded(command: readonly string[], bounds: Bounds): Promise<string> {
  const { deadline, cwd, signal, onWarnings } = bounds;
  if (deadline <= 0) throw new OutOfBounds("time");
  const end = systemClock.elapsed() + deadline;
  const [program = "", ...args] = boundedCommand(command, bounds);
  try {
    return await run(program, args, { cwd, signal, onWarnings, deadline: deadline + seconds(5) });
  } catch (error) {
    if (!(error instanceof ProgramFailed)) throw error;
    if (systemClock.elapsed() >= end) throw new OutOfBounds("time");
    if (error.message.startsWith(`${program} printed more`)) throw new OutOfBounds("output");
    if (/^fatal.*(out of memory|cannot allocate memory)/im.test(error.stderr)) throw new OutOfBounds("memory");
    throw error;
  }
}
