import { mkdtemp, readdir, rm } from "node:fs/promises";
import { tmpdir } from "node:os";
import { join } from "node:path";
import type { TestProject } from "vitest/node";
import { skerry } from "./command.ts";

declare module "vitest" {
  interface ProvidedContext {
    labsDir: string;
  }
}

/** Names the folder of the shared labs. The first test that needs one starts it, and the end of the run ends it. */
export default async function setup(project: TestProject) {
  const dir = await mkdtemp(join(tmpdir(), "skerry-lab-"));
  project.provide("labsDir", dir);
  return async () => {
    for (const lab of await readdir(dir)) await skerry("lab", "down", "--dir", join(dir, lab));
    await rm(dir, { recursive: true, force: true });
  };
}
