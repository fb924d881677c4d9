import { spawn } from "node:child_process";
import { once } from "node:events";
import { closeSync, openSync } from "node:fs";

const TAKEN = 75;

/**
 * Locks a file and returns its descriptor, or undefined where another process has the lock. The kernel frees the
 * lock when the last copy of that descriptor is closed, so a crash leaves none behind.
 */
export async function tryLock(path: string): Promise<number | undefined> {
  const descriptor = openSync(path, "a", 0o600);
  // Node has no flock call, but a lock that a child takes on an inherited descriptor outlives that child.
  const flock = spawn("flock", ["--nonblock", "--conflict-exit-code", `${TAKEN}`, "3"], {
    stdio: ["ignore", "ignore", "inherit", descriptor],
    timeout: 30_000,
  });
  const [exitCode] = await once(flock, "exit");
  if (exitCode === 0) return descriptor;
  closeSync(descriptor);
  if (exitCode === TAKEN) return undefined;
  throw new Error(`${path}: cannot be locked. Use a folder on a local file system.`);
}
