import { expect, test } from "vitest";
import { simulate } from "../simulator/run.ts";

const SEEDS = Array.from({ length: 20 }, (_, index) => 101 + index);

test.each(SEEDS)(
  "no disk has two writers, no VM is lost and the cluster settles: make simulate SEED=%i",
  async (seed) => {
    expect((await simulate(seed)).violation).toBeUndefined();
  },
);
