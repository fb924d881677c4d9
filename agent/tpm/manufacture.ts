import { mkdtemp, readFile, rm, writeFile } from "node:fs/promises";
import { join } from "node:path";
import { minutes } from "../../runtime/clock.ts";
import type { Host } from "../host.ts";
import { stagingFolder } from "../snapshots/fill.ts";
import { layOut } from "./state-file.ts";

/** Lends `use` a file with the state of a TPM that nobody has had. */
export async function withNewTpm<T>({ dir, run }: Pick<Host, "dir" | "run">, use: (file: string) => Promise<T>) {
  const folder = await mkdtemp(join(stagingFolder(dir), "tpm-"));
  try {
    const args = ["--tpm2", "--tpmstate", folder, "--createek", "--pcr-banks", "sha256"];
    await run("swtpm_setup", args, { deadline: minutes(2) });
    const file = join(folder, "state");
    await writeFile(file, layOut(await readFile(join(folder, "tpm2-00.permall"))));
    return await use(file);
  } finally {
    await rm(folder, { recursive: true, force: true });
  }
}
