import { open, rm } from "node:fs/promises";
import type { Readable } from "node:stream";
import { pipeline } from "node:stream/promises";
import type { Instant } from "../runtime/clock.ts";
import { hasCode, messageOf } from "../runtime/errors.ts";

/** As 20300102T030405Z, which any filesystem takes in a name. */
export const timeInName = (now: Instant): string => new Date(now).toISOString().replace(/[-:]|\.\d+/g, "");

/** Saves what only its owner may read, in a new file or for "-" on standard output. A failure leaves no file. */
export async function savePrivately(path: string, produce: () => Promise<Readable>): Promise<void> {
  if (path === "-") {
    if (process.stdout.isTTY) throw new Error("this is not for a terminal; name a file, or redirect the output");
    return pipeline(await produce(), process.stdout, { end: false });
  }
  const file = await open(path, "wx", 0o600).catch((error) => {
    throw new Error(
      hasCode(error, "EEXIST") ? `${path} exists; name another file` : `cannot write ${path}: ${messageOf(error)}`,
    );
  });
  try {
    await pipeline(await produce(), file.createWriteStream());
  } catch (error) {
    await file.close();
    await rm(path, { force: true });
    throw error;
  }
}
