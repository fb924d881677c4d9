import { expect, onTestFinished, test } from "vitest";
import { seconds } from "../../runtime/clock.ts";
import { createLog } from "../../runtime/log.ts";
import { ManualClock } from "../../runtime/manual-clock.ts";
import { sampleInstance } from "../domains/samples.ts";
import { type Reading, totalsOf } from "../libvirt/statistics.ts";
import { Sampler } from "./sampler.ts";

const instance = sampleInstance();
const { uuid } = instance.spec;

const reading = (cpuSeconds: number, written = 0, id = 1): Reading => ({
  uuid,
  id,
  totals: totalsOf({ "cpu.time": cpuSeconds * 1e9, "balloon.rss": 4, "block.count": 1, "block.0.wr.bytes": written }),
});

function start() {
  const clock = new ManualClock();
  const node = { instances: [instance], readings: [reading(0)], calls: 0 };
  async function readings() {
    node.calls++;
    return node.readings;
  }
  const log = createLog("test", "error");
  const sampler = new Sampler({ libvirt: { readings }, instances: () => node.instances, clock, log });
  const stop = new AbortController();
  onTestFinished(() => stop.abort());
  void sampler.run(stop.signal);
  async function next(...readings: Reading[]) {
    await new Promise(setImmediate);
    node.readings = readings;
    await clock.advance(seconds(10));
    await new Promise(setImmediate);
  }
  return { node, sampler, next, cpu: () => sampler.samplesOf(uuid).map(({ cpuMillis }) => cpuMillis) };
}

test("a sample is the rate since the reading before, also across one that libvirt was too busy for", async () => {
  const { sampler, next, cpu } = start();
  await next(reading(5, 1000));
  expect(sampler.samplesOf(uuid)).toMatchObject([{ cpuMillis: 500, memoryBytes: 4096, diskWriteBytesPerSecond: 100 }]);
  await next({ uuid, id: 1, totals: totalsOf({ "cpu.time": 6e9 }) });
  await next(reading(25, 0));
  expect(cpu()).toEqual([500, 1000]);
  expect(sampler.samplesOf(uuid)[1]?.diskWriteBytesPerSecond).toBe(0);
});

test("a restart keeps the history, and no rate is taken across it", async () => {
  const { sampler, next, cpu } = start();
  await next(reading(1));
  await next();
  expect(sampler.latest()).toEqual([]);
  await next(reading(50, 0, 2));
  await next(reading(52, 0, 2));
  expect(cpu()).toEqual([100, 200]);
  expect(sampler.latest()).toMatchObject([{ namespace: "default", name: "web", totals: { cpuSeconds: 52 } }]);
});

test("the history holds an hour, and goes with its VM, after which libvirt is left alone", async () => {
  const { node, next, cpu } = start();
  for (let at = 1; at <= 370; at++) await next(reading(at));
  expect(cpu()).toHaveLength(360);
  Object.assign(node, { instances: [], calls: 0 });
  await next(reading(400));
  expect([cpu(), node.calls]).toEqual([[], 0]);
});
