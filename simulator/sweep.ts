// A thread that runs the seeds that it is sent, one at a time.
import { parentPort } from "node:worker_threads";
import { type Result, simulate } from "./run.ts";

export type Summary = Omit<Result, "timeline">;

// Most errors here are a fault's doing, and nobody reads their stacks. A replay has them.
Error.stackTraceLimit = 0;

parentPort?.on("message", async (seed: number) => {
  const { timeline: _, ...summary } = await simulate(seed);
  parentPort?.postMessage(summary);
});
