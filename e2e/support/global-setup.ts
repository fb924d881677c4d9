import { mkdtemp, rm } from "node:fs/promises";
import { tmpdir } from "node:os";
import { join } from "node:path";
import type { TestProject } from "vitest/node";
import { skerry } from "./command.ts";

declare module "vitest" {
  interface ProvidedContext {
    labDir: string;
  }
}

/** Names the folder of the shared lab. The first test that needs the lab starts it, and the end of the run ends it. */
export default async function setup(project: TestProject) {
  const dir = await mkdtemp(join(tmpdir(), "skerry-lab-"));
  project.provide("labDir", dir);
  return async () => {
    await skerry("lab", "down", "--dir", dir);
    await rm(dir, { recursive: true, force: true });
  };
}
