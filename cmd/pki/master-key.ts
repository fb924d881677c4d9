import { randomBytes } from "node:crypto";
import { readFile } from "node:fs/promises";
import { join } from "node:path";
import { exists, writeAtomically } from "../../runtime/files.ts";

const pathIn = (dir: string) => join(dir, "master.key");

export async function ensureMasterKey(dir: string): Promise<void> {
  if (!(await exists(pathIn(dir)))) await writeAtomically(pathIn(dir), `${randomBytes(32).toString("hex")}\n`, 0o600);
}

export const readMasterKey = async (dir: string): Promise<Buffer> =>
  Buffer.from((await readFile(pathIn(dir), "utf8")).trim(), "hex");
