import { mkdir, readdir, rm } from "node:fs/promises";
import { exists, unlessMissing, writeAtomically } from "../runtime/files.ts";

/** The records and logs that an agent keeps in its folder. */
export interface OwnFiles {
  /** With the folders above it, unless it is there. */
  makeFolder(path: string, mode?: number): Promise<void>;
  /** The names in a folder, which need not exist. */
  list(folder: string): Promise<string[]>;
  exists(path: string): Promise<boolean>;
  /** Even after a power cut, the file is there whole or not at all. */
  write(path: string, content: string): Promise<void>;
  /** The file need not exist. */
  remove(path: string): Promise<void>;
}

export const filesOnDisk: OwnFiles = {
  makeFolder: async (path, mode) => void (await mkdir(path, { recursive: true, mode })),
  list: async (folder) => (await unlessMissing(readdir(folder))) ?? [],
  exists,
  write: writeAtomically,
  remove: (path) => rm(path, { force: true }),
};
