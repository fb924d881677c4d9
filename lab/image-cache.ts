import { createHash } from "node:crypto";
import { mkdir, mkdtemp, rm } from "node:fs/promises";
import { homedir } from "node:os";
import { join, resolve } from "node:path";
import { exists, publish } from "../runtime/files.ts";

export interface Buildable {
  name: string;
  /** Its hash names the cached file. */
  recipe: object;
  /** Resolves to the qcow2 file that it made in `workDir`. */
  build(workDir: string): Promise<string>;
}

const cacheDir = () => resolve(process.env.XDG_CACHE_HOME || join(homedir(), ".cache"), "skerry");

/** The path of an image: the one in the user's cache, else one in `folder`, which is built if it is not there. */
export async function cachedImage({ name, recipe, build }: Buildable, folder = cacheDir()): Promise<string> {
  const file = `${name}-${createHash("sha256").update(JSON.stringify(recipe)).digest("hex").slice(0, 12)}.qcow2`;
  const cached = join(cacheDir(), file);
  if (await exists(cached)) return cached;
  const path = join(folder, file);
  if (await exists(path)) return path;

  await mkdir(folder, { recursive: true });
  const workDir = await mkdtemp(join(folder, "build-"));
  try {
    await publish(await build(workDir), path);
  } finally {
    await rm(workDir, { recursive: true, force: true });
  }
  return path;
}
