import { mkdtemp, rm } from "node:fs/promises";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { onTestFinished } from "vitest";

/** A folder that is deleted when the running test ends, after the clean-ups that the test registers later. */
export async function scratchDir(parent = tmpdir()): Promise<string> {
  const dir = await mkdtemp(join(parent, "skerry-test-"));
  onTestFinished(() => rm(dir, { recursive: true, force: true }));
  return dir;
}
