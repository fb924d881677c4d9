import { rm, writeFile } from "node:fs/promises";
import { join } from "node:path";
import { expect } from "vitest";
import type { ControlPlane } from "../support/control-plane.ts";
import { ask } from "./wire.ts";

export const untilReady = ({ connection }: ControlPlane) =>
  expect.poll(async () => (await ask(connection, "/readyz")).code, { interval: 50 }).toBe(200);

/** Kills a process, and keeps it down for as long as `meanwhile` takes. */
export async function whileDown(
  plane: ControlPlane,
  component: "etcd" | "apiserver",
  meanwhile: () => Promise<unknown>,
) {
  const hold = join(plane.dir, `run/${component}.hold`);
  await writeFile(hold, "");
  try {
    await plane.kill(component);
    await meanwhile();
  } finally {
    await rm(hold);
  }
}
