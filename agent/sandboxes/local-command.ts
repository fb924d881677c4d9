import type { ChildProcessWithoutNullStreams } from "node:child_process";
import { randomUUID } from "node:crypto";
import { once } from "node:events";
import { chmod, mkdir, rm, writeFile } from "node:fs/promises";
import { constants } from "node:os";
import { join } from "node:path";
import { PassThrough } from "node:stream";
import type { SandboxCommand, TerminalSize } from "../../resources/sandbox-exec.ts";
import type { Files, MachineCommand } from "./driver.ts";
import type { Home } from "./home.ts";
import { exporting, FILES_FOLDER, launching } from "./shell.ts";

// What the drivers share whose machines are processes of the node.

/** Is mounted in the machine, read-only, as /run/skerry. */
export async function filesFolder({ folder }: Home): Promise<string> {
  await mkdir(join(folder, "files"), { recursive: true });
  await chmod(join(folder, "files"), 0o755);
  return join(folder, "files");
}

export async function deliverToFolder({ folder }: Home, files: Files): Promise<void> {
  for (const [name, content] of Object.entries(files)) {
    await writeFile(join(folder, "files", name), content);
    await chmod(join(folder, "files", name), 0o644);
  }
}

/**
 * Has `start` run the script that launches `command`. Any account of the node can read that script in ps, and programs
 * that run as root would heed an LD_PRELOAD, so the variables are in a file for as long as the command runs.
 */
export async function launch(
  home: Home,
  { env = {}, ...command }: SandboxCommand,
  start: (script: string) => Promise<MachineCommand>,
): Promise<MachineCommand> {
  if (Object.keys(env).length === 0) return start(launching(command));
  const name = `.env-${randomUUID()}`;
  const remove = () => rm(join(home.folder, "files", name), { force: true }).catch(() => {});
  try {
    await deliverToFolder(home, { [name]: exporting(env) });
    const running = await start(launching(command, `${FILES_FOLDER}/${name}`));
    running.exitCode.then(remove, remove);
    return running;
  } catch (error) {
    await remove();
    throw error;
  }
}

/** A command that a child stands for. That leads a process group. `resize` is called for one size at a time. */
export function commandOf(
  child: ChildProcessWithoutNullStreams,
  resize?: (size: TerminalSize) => Promise<unknown>,
): Required<MachineCommand> {
  // Node throws away a child's output that nobody listens to when it exits.
  const [stdout, stderr] = [child.stdout.pipe(new PassThrough()), child.stderr.pipe(new PassThrough())];
  const exitCode = once(child, "close").then(
    ([code, signal]): number => code ?? 128 + constants.signals[signal as NodeJS.Signals],
  );
  const gone = exitCode.catch(() => {});
  let next: TerminalSize | undefined;
  let resized: Promise<unknown> = Promise.resolve();
  return {
    stdin: child.stdin.on("error", () => {}),
    stdout,
    stderr,
    exitCode,
    gone: () => gone,
    resize(size) {
      const isQueued = next !== undefined;
      next = size;
      if (isQueued) return;
      resized = resized.then(() => {
        const latest = next ?? size;
        next = undefined;
        return resize?.(latest).catch(() => {});
      });
    },
    hangUp() {
      // Until it is reaped, its id is no other process's.
      if (child.pid && child.exitCode === null && child.signalCode === null) process.kill(-child.pid, "SIGKILL");
      for (const stream of [child.stdin, child.stdout, child.stderr, stdout, stderr]) stream.destroy();
    },
  };
}
