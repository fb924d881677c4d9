import { expect, test } from "vitest";
import { seconds } from "../runtime/clock.ts";
import { simulate } from "../simulator/run.ts";
import type { Site } from "../simulator/site.ts";

const SEEDS = Array.from({ length: 16 }, (_, index) => 101 + index);

test.each(SEEDS)(
  "no disk has two writers, no VM is lost and the cluster settles: make simulate SEED=%i",
  async (seed) => {
    expect((await simulate(seed)).violation).toBeUndefined();
  },
);

test("a disk that is destroyed is found to be lost", async () => {
  const destroyAll = (site: Site) => {
    site.ceph.images.clear();
    for (const { files } of site.servers) files.clear();
    site.world.time.after(seconds(5), () => destroyAll(site));
  };
  expect((await simulate(1, { calm: true, tamper: destroyAll })).violation?.rule).toBe("Lost");
});
