import { spawn } from "node:child_process";
import { once } from "node:events";
import { text } from "node:stream/consumers";
import { pipeline } from "node:stream/promises";
import type { Compression } from "./image-format.ts";
import { ProgramFailed } from "./process.ts";
import { requirePrograms } from "./programs.ts";

const UNPACKERS = {
  gzip: { args: [], debianPackage: "gzip" },
  xz: { args: [], debianPackage: "xz-utils" },
  zstd: { args: ["--long=30"], debianPackage: "zstd" },
};

/** Unpacks a stream with the compression's own program, whose command line `wrap` may put inside another. */
export async function* unpack(
  packed: AsyncIterable<Buffer>,
  compression: Compression,
  wrap: (command: string[]) => Promise<string[]> = async (command) => command,
): AsyncGenerator<Buffer> {
  const { args, debianPackage } = UNPACKERS[compression];
  await requirePrograms(`the file is compressed with ${compression}`, { [compression]: debianPackage });
  const [program = "", ...rest] = await wrap([compression, "--decompress", "--stdout", ...args]);
  const child = spawn(program, rest);
  const ended = Promise.all([once(child, "close"), text(child.stderr)]);
  ended.catch(() => {});
  // Where its input fails, the program sees that end too soon, and fails in turn.
  pipeline(packed, child.stdin).catch(() => {});
  try {
    yield* child.stdout;
    const [[exitCode], stderr] = await ended;
    if (exitCode !== 0) throw new ProgramFailed(stderr.trim() || `${compression} was stopped`, exitCode, stderr);
  } finally {
    child.kill();
  }
}
