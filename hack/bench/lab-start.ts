import { withLab } from "./bench-lab.ts";
import { type Measurement, median } from "./figures.ts";

const ROUNDS = 3;

export async function labStart(): Promise<Measurement[]> {
  const times = [];
  for (let round = 0; round < ROUNDS; round++) times.push(await withLab(3, async ({ startTime }) => startTime));
  return [{ name: "lab up --nodes 3 (ms)", value: median(times), baseline: null, target: 30_000 }];
}
