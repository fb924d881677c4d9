import { randomUUID } from "node:crypto";
import { open, readFile, rename, rm, stat } from "node:fs/promises";
import { dirname } from "node:path";
import { hasCode } from "./errors.ts";

/** Resolves to undefined where the file is not there. Any other failure is no proof of absence, and is thrown. */
export async function unlessMissing<T>(operation: Promise<T>): Promise<T | undefined> {
  try {
    return await operation;
  } catch (error) {
    if (hasCode(error, "ENOENT")) return undefined;
    throw error;
  }
}

export const exists = async (path: string): Promise<boolean> => (await unlessMissing(stat(path))) !== undefined;

export const readText = (path: string): Promise<string | undefined> => unlessMissing(readFile(path, "utf8"));

/** Makes a file's bytes, or a folder's entries, survive a power cut. */
export async function flush(path: string): Promise<void> {
  const handle = await open(path, "r");
  await handle.sync().finally(() => handle.close());
}

/** Moves a finished file to its name so that, even after a power cut, it is there whole or not at all. */
export async function publish(draft: string, path: string): Promise<void> {
  await flush(draft);
  await rename(draft, path);
  await flush(dirname(path));
}

export async function writeAtomically(path: string, content: string | Uint8Array, mode = 0o644): Promise<void> {
  const draft = `${path}.${randomUUID()}.draft`;
  try {
    const handle = await open(draft, "wx", mode);
    await handle.writeFile(content).finally(() => handle.close());
    await publish(draft, path);
  } finally {
    await rm(draft, { force: true });
  }
}
