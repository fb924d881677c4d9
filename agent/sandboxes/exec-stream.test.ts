import { EventEmitter } from "node:events";
import { PassThrough } from "node:stream";
import { setImmediate as settled } from "node:timers/promises";
import { expect, test } from "vitest";
import type { WebSocket } from "ws";
import { ManualClock } from "../../runtime/manual-clock.ts";
import { openExec } from "./exec-stream.ts";
import type { Lease } from "./sandboxes.ts";

test("a command that was hung up on counts until it has started and its processes on the node have ended", async () => {
  const clock = new ManualClock();
  const steps: (() => void)[] = [];
  const step = () => new Promise<void>((done) => steps.push(done));
  const lease: Lease = {
    ended: new AbortController().signal,
    async exec() {
      await step();
      const streams = { stdin: new PassThrough(), stdout: new PassThrough(), stderr: new PassThrough() };
      return { ...streams, exitCode: new Promise(() => {}), resize() {}, hangUp() {}, gone: step };
    },
  };
  for (let count = 0; count < 63; count++) openExec(lease, clock);
  const { far, join } = openExec(lease, clock);
  const caller = new EventEmitter();
  join(caller as WebSocket);
  caller.emit("message", Buffer.from(JSON.stringify({ start: { command: ["true"] } })), false);
  far.destroy();
  for (const at of [0, 1]) {
    await settled();
    expect(() => openExec(lease, clock)).toThrow("64 commands already");
    steps[at]?.();
  }
  await settled();
  expect(() => openExec(lease, clock)).not.toThrow();
});
