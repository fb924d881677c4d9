import { primaryLease } from "../resources/cluster.ts";
import { Lease } from "../resources/core/lease.ts";
import { Fence } from "../resources/fence.ts";
import { Migration } from "../resources/migration.ts";
import { type Duration, minutes, seconds, sleep } from "../runtime/clock.ts";
import { lossCheck } from "./checks/losses.ts";
import { forbidFences } from "./checks/restraint.ts";
import { unsettled } from "./checks/settled.ts";
import type { Process } from "./engine/process.ts";
import { type Violation, World } from "./engine/world.ts";
import { restore } from "./founding.ts";
import { Operator } from "./operator.ts";
import { install } from "./programs/install.ts";
import { type Shape, Site } from "./site.ts";
import { Storm } from "./storm.ts";
import { timelineOf } from "./timeline.ts";

export interface Result {
  seed: number;
  violation: Violation | undefined;
  /** On the virtual clock. */
  took: Duration;
  steps: number;
  /** The faults that struck, and how fences and moves ended. */
  met: string[];
  timeline(): string[];
}

export interface Options {
  /** No fault strikes by chance. */
  calm?: boolean;
  /** Changes the models before the run begins. */
  tamper?(site: Site): void;
}

const SHAPES: (Shape & { weight: number })[] = [
  { coordinators: 3, hypervisors: 0, weight: 5 },
  { coordinators: 3, hypervisors: 1, weight: 2 },
  { coordinators: 1, hypervisors: 2, weight: 3 },
];

/** A guest that keeps failing to start is tried every five minutes. */
const SETTLING_TIME = minutes(8);

/** One run, which its seed decides entirely. Only one may be under way in a thread. */
export async function simulate(seed: number, { calm = false, tamper }: Options = {}): Promise<Result> {
  const world = new World(seed);
  const shape = world.dice.weighted(SHAPES);
  const site = new Site(world, shape);
  const storm = new Storm(site, calm);
  await restore(site, shape);
  tamper?.(site);
  let over = false;
  const crash = (error: unknown) => world.fail("Crash", error instanceof Error ? `${error.stack}` : `${error}`);
  script(site, storm, install(site)).then(() => (over = true), crash);

  process.on("unhandledRejection", crash);
  await world.time.runUntil(() => over || world.violation !== undefined).catch(crash);
  process.off("unhandledRejection", crash);

  const met = [
    ...storm.struck,
    ...site.records.all(Fence).map(({ status }) => `fence ${status.proof ?? "without proof"}`),
    ...site.records.all(Migration).map(({ status }) => `move ${status.phase}`),
  ];
  const { violation, time } = world;
  return { seed, violation, took: time.now, steps: time.steps, met, timeline: () => timelineOf(site) };
}

async function script(site: Site, storm: Storm, desk: Process): Promise<void> {
  const { world } = site;
  const { clock } = desk;
  const operator = new Operator(site, desk);
  const checkLosses = lossCheck(site, operator.condemned);
  async function settle() {
    for (const began = clock.elapsed(); !unsettled(site).next().done; await sleep(clock, 500)) {
      if (clock.elapsed() - began > SETTLING_TIME) return world.fail("Unsettled", [...unsettled(site)].join("; "));
      checkLosses();
      operator.tidyUp();
    }
    checkLosses();
  }

  while (!site.records.get(Lease, primaryLease)) await sleep(clock, 100);
  await sleep(clock, 500);
  if (storm.harmless) forbidFences(site);
  else operator.chooseSettings();
  for (let left = world.dice.between(2, 4); left > 0; left--) operator.createVm();
  await sleep(clock, world.dice.between(0, seconds(3)));
  storm.begin(operator);
  await sleep(clock, storm.length);
  storm.end();
  await settle();
}
