import { spawn } from "node:child_process";
import { once } from "node:events";
import { open } from "node:fs/promises";
import { text } from "node:stream/consumers";
import { Gi, Mi } from "../../resources/values/size.ts";
import { minutes } from "../../runtime/clock.ts";
import type { Run } from "../../runtime/process.ts";
import type { CephAccess } from "../ceph/client.ts";

/** As `qemu-img map` prints it. */
interface Extent {
  length: number;
  zero: boolean;
  offset?: number;
}

const ZEROS = Buffer.alloc(Mi);
/** So that the map of a disk that is all fragments stays small. */
const WINDOW = 4 * Gi;

/** The disk in one of Skerry's own qcow2 files that stands alone. `qemu-img` cannot write to a pipe. */
export async function* readQcow2(path: string, bytes: number, run: Run): AsyncGenerator<Buffer> {
  const file = await open(path, "r");
  try {
    for (let start = 0; start < bytes; start += WINDOW) {
      const window = [`--start-offset=${start}`, `--max-length=${Math.min(WINDOW, bytes - start)}`];
      const map = await run("qemu-img", ["map", "-f", "qcow2", "--output=json", ...window, path], {
        deadline: minutes(5),
      });
      for (const { length, zero, offset } of JSON.parse(map) as Extent[]) {
        if (!zero && offset === undefined) throw new Error(`${path} has data that is not stored plainly`);
        for (let done = 0; done < length; done += Mi) {
          const count = Math.min(Mi, length - done);
          if (zero) yield ZEROS.subarray(0, count);
          else yield (await file.read(Buffer.alloc(count), 0, count, Number(offset) + done)).buffer;
        }
      }
    }
  } finally {
    await file.close();
  }
}

/** It has no deadline of its own: the reader aborts `signal` when it has waited long enough. */
export async function* readRbd(path: string, access: CephAccess, signal: AbortSignal): AsyncGenerator<Buffer> {
  const args = ["--conf", access.confFile, "--id", access.user, "export", "--no-progress", path, "-"];
  const child = spawn("rbd", args, { signal, killSignal: "SIGKILL", stdio: ["ignore", "pipe", "pipe"] });
  const ended = Promise.all([once(child, "close"), text(child.stderr)]);
  ended.catch(() => {});
  try {
    yield* child.stdout;
    const [[exitCode], stderr] = await ended;
    if (exitCode !== 0) throw new Error(`rbd failed: ${stderr.trim()}`);
  } finally {
    child.kill("SIGKILL");
  }
}
