// `make simulate`: runs many seeds, or replays one.
import { once } from "node:events";
import { availableParallelism } from "node:os";
import { join } from "node:path";
import { Worker } from "node:worker_threads";
import { Command, InvalidArgumentError } from "commander";
import { build } from "esbuild";
import { minutes } from "../runtime/clock.ts";
import { packageRoot } from "../runtime/installation.ts";
import { simulate } from "./run.ts";
import type { Summary } from "./sweep.ts";

function count(text: string): number {
  if (!/^[1-9]\d{0,14}$/.test(text)) throw new InvalidArgumentError("It must be a whole number from 1 up.");
  return Number(text);
}

async function replay(seed: number): Promise<boolean> {
  const { violation, timeline } = await simulate(seed);
  console.log(timeline().join("\n"));
  console.log(`seed ${seed} ${violation ? `fails: ${violation.rule}` : "passes"}`);
  return !violation;
}

async function sweep(from: number, runs: number, jobs: number): Promise<boolean> {
  // tsx gives each function its name as it is made, which for a run's many closures takes a good part of the time.
  const outfile = join(packageRoot, ".tools/simulator/sweep.js");
  const entryPoints = [join(packageRoot, "simulator/sweep.ts")];
  await build({ entryPoints, outfile, bundle: true, format: "esm", platform: "node", packages: "external" });

  const began = performance.now();
  const met = new Map<string, number>();
  let [next, done, failed, simulated] = [from, 0, 0, 0];
  const standing = () => {
    const rate = (done / ((performance.now() - began) / 1000)).toFixed(1);
    return `${done} runs, ${failed} failed, ${(simulated / 3_600_000).toFixed(1)} simulated hours, ${rate} runs/s`;
  };
  async function work() {
    const worker = new Worker(outfile, { execArgv: [], resourceLimits: { maxYoungGenerationSizeMb: 48 } });
    while (next < from + runs) {
      worker.postMessage(next++);
      const [{ seed, violation, took, ...summary }] = (await once(worker, "message")) as [Summary];
      [done, failed, simulated] = [done + 1, failed + Number(!!violation), simulated + took];
      for (const what of summary.met) met.set(what, (met.get(what) ?? 0) + 1);
      if (violation) console.log(`${violation.rule}: ${violation.message}\n  See: make simulate SEED=${seed}`);
    }
    await worker.terminate();
  }
  const reports = setInterval(() => console.log(standing()), minutes(1));
  await Promise.all(Array.from({ length: Math.min(jobs, runs) }, work)).finally(() => clearInterval(reports));
  for (const what of [...met.keys()].sort()) console.log(`${`${met.get(what)}`.padStart(9)}  ${what}`);
  console.log(standing());
  return failed === 0;
}

const { seed, from, runs, jobs } = new Command("simulate")
  .option("--runs <count>", "how many seeds to run", count, 100)
  .option("--from <seed>", "the first of them", count, 1)
  .option(
    "--jobs <count>",
    'how many at once, or "all"',
    (text) => (text === "all" ? availableParallelism() : count(text)),
    1,
  )
  .option("--seed <seed>", "replays this one, with its timeline", count)
  .parse()
  .opts<{ seed?: number; from: number; runs: number; jobs: number }>();

process.exitCode = (await (seed ? replay(seed) : sweep(from, runs, jobs))) ? 0 : 1;
