import { text } from "node:stream/consumers";
import { beforeAll, expect, test } from "vitest";
import { ceph } from "./support/ceph.ts";
import { attempt } from "./support/command.ts";
import { sharedCephLab, type TestLab } from "./support/lab.ts";
import { metricsInUse } from "./support/prometheus.ts";

let lab: TestLab;
beforeAll(async () => {
  lab = await sharedCephLab();
});

const scrape = async (path: string) => text(await lab.client.send({ method: "GET", path }));

const valuesOf = (name: string, metrics: string) =>
  [...metrics.matchAll(new RegExp(`^${name}(?:{.*})? (\\S+)$`, "gm"))].map(([, value]) => Number(value));

test("every metric of Ceph that the rules and the dashboard use has a series, and agrees with Ceph", async () => {
  const used = (await metricsInUse()).filter((name) => name.startsWith("skerry_ceph_"));
  expect(used.length).toBeGreaterThan(5);
  await expect
    .poll(() => scrape("/metrics/cluster").then((all) => used.filter((name) => valuesOf(name, all).length === 0)))
    .toEqual([]);

  const { osds } = await ceph<{ osds: { up: number }[] }>(lab, "osd", "dump");
  await expect
    .poll(async () => valuesOf("skerry_ceph_osd_up", await scrape("/metrics/cluster")))
    .toEqual(osds.map(() => 1));
  const input = await scrape("/metrics/cluster");
  expect(await attempt(["promtool", "check", "metrics"], { input })).toMatchObject({ code: 0, stderr: "" });
});

test("each coordinator's own metrics can be had through any other, and one of them leads", async () => {
  const leading = async ({ name }: { name: string }) =>
    valuesOf("skerry_controllers_leading", await scrape(`/metrics?coordinator=${name}`))[0] ? [name] : [];
  await expect
    .poll(async () => `${(await Promise.all(lab.nodes.map(leading))).flat()}` === (await lab.primary()).name)
    .toBe(true);
});
