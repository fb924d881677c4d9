import { expect, onTestFinished, test } from "vitest";
import { Node } from "../resources/node.ts";
import { type Clock, minutes, seconds } from "../runtime/clock.ts";
import { fixedView, sample } from "../runtime/fixed-view.ts";
import { ManualClock } from "../runtime/manual-clock.ts";
import { Heartbeats } from "./heartbeats.ts";

/** `off` moves the process's clocks without letting it run, as a stall or a set wall clock does. */
function listening() {
  const manual = new ManualClock();
  const off = { stall: 0, wall: 0 };
  const clock: Clock = {
    now: () => manual.now() + off.wall,
    elapsed: () => manual.elapsed() + off.stall,
    after: (delay, action) => manual.after(delay, action),
  };
  const heartbeats = new Heartbeats(fixedView([sample(Node, { metadata: { name: "n1" } })]), clock);
  const stop = new AbortController();
  void heartbeats.run(stop.signal);
  onTestFinished(() => stop.abort());
  return { heartbeats, off, pass: (time: number) => manual.advance(time), n1: () => heartbeats.hearings().nodes.n1 };
}

test("silence is timed by the observer, whatever any wall clock says", async () => {
  const { heartbeats, off, pass, n1 } = listening();
  heartbeats.hear("n1", {});
  off.wall = minutes(10);
  await pass(seconds(2));
  expect(n1()?.silentFor).toBe(seconds(2));
  off.wall = -minutes(10);
  await pass(seconds(10));
  expect(n1()?.silentFor).toBe(seconds(12));
});

test("the observer's own stall is not the node's silence", async () => {
  const { heartbeats, off, pass, n1 } = listening();
  heartbeats.hear("n1", {});
  off.stall = minutes(1);
  expect(n1()?.silentFor).toBe(seconds(1));
  await pass(500);
  expect(n1()?.silentFor).toBe(seconds(1));
});

test("a node is steady only since its last gap", async () => {
  const { heartbeats, pass, n1 } = listening();
  for (const gap of [0, 1, 1, 5, 1, 2]) {
    await pass(seconds(gap));
    heartbeats.hear("n1", {});
  }
  expect(n1()?.steadyFor).toBe(seconds(3));
});

test("a supervisor that starts afresh neither vouches for its agent nor disowns it", async () => {
  const { heartbeats, pass, n1 } = listening();
  heartbeats.hear("n1", { agentSilentFor: 2 ** 31 });
  expect(n1()?.agentSilentFor).toBeGreaterThan(minutes(60));
  heartbeats.hear("n1", { agentSilentFor: 0 });
  await pass(seconds(2));
  heartbeats.hear("n1", { agentSilentFor: 2 ** 31 });
  expect(n1()).toMatchObject({ silentFor: 0, agentSilentFor: seconds(2) });
});

test("a heartbeat of an unknown node is refused", () => {
  expect(() => listening().heartbeats.hear("n9", {})).toThrow("not found");
});
