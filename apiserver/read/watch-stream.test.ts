import { randomUUID } from "node:crypto";
import { once } from "node:events";
import { createServer, get, type IncomingMessage, type ServerResponse } from "node:http";
import { expect, onTestFinished, test } from "vitest";
import { ManualClock } from "../../runtime/manual-clock.ts";
import { limits } from "../limits.ts";
import { WatchStream } from "./watch-stream.ts";

const OBJECT = JSON.stringify("x".repeat(100_000));

/** A stream to a watcher that reads nothing, filled until the sockets take no more. */
async function clogged() {
  // A local socket has small buffers.
  const socketPath = `\0${randomUUID()}`;
  const server = createServer().listen(socketPath);
  onTestFinished(() => server.close().closeAllConnections());
  await once(server, "listening");
  const request = get({ socketPath, agent: false });
  const [, response] = (await once(server, "request")) as [unknown, ServerResponse];
  const clock = new ManualClock();
  const stream = new WatchStream(response, clock);
  const [watcher] = (await once(request, "response")) as [IncomingMessage];
  watcher.on("error", () => {});
  // More than the kernel's buffers hold.
  const sending = (async () => {
    for (let count = 0; count < 30 && stream.open; count++) await stream.send("ADDED", OBJECT);
  })();
  return { stream, clock, response, watcher, sending };
}

test("a watcher that reads nothing is dropped, and meanwhile costs no more than one event", async () => {
  const { stream, clock, response, sending } = await clogged();
  while (stream.open) {
    expect(response.writableLength).toBeLessThan(2 * OBJECT.length);
    await clock.advance(1000);
  }
  await sending;
  expect(response.destroyed).toBe(true);
  expect(clock.elapsed()).toBeGreaterThanOrEqual(limits.watcherStall);
});

test("a watcher that starts reading in time stays", async () => {
  const { stream, clock, watcher, sending } = await clogged();
  await clock.advance(limits.watcherStall - 1);
  watcher.resume();
  await sending;
  await clock.advance(limits.watcherStall);
  expect(stream.open).toBe(true);
});
