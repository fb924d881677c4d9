import type { ChildProcessWithoutNullStreams } from "node:child_process";
import { once } from "node:events";
import { chmod, mkdir, writeFile } from "node:fs/promises";
import { constants } from "node:os";
import { join } from "node:path";
import { PassThrough } from "node:stream";
import type { TerminalSize } from "../../resources/sandbox-exec.ts";
import type { RunningCommand } from "../../runtime/sandbox-exec.ts";
import type { Files } from "./driver.ts";
import type { Home } from "./home.ts";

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

/** A command that a child stands for. That leads a process group. `resize` is called for one size at a time. */
export function commandOf(
  child: ChildProcessWithoutNullStreams,
  resize?: (size: TerminalSize) => Promise<unknown>,
): RunningCommand {
  // Node throws away a child's output that nobody listens to when it exits.
  const [stdout, stderr] = [child.stdout.pipe(new PassThrough()), child.stderr.pipe(new PassThrough())];
  const exitCode = once(child, "close").then(
    ([code, signal]): number => code ?? 128 + constants.signals[signal as NodeJS.Signals],
  );
  exitCode.catch(() => {});
  let next: TerminalSize | undefined;
  let resized: Promise<unknown> = Promise.resolve();
  return {
    stdin: child.stdin.on("error", () => {}),
    stdout,
    stderr,
    exitCode,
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
