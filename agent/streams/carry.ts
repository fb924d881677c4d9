import { type Duplex, finished } from "node:stream";
import type { WebSocket } from "ws";
import { type Clock, seconds } from "../../runtime/clock.ts";

const PING_EVERY = seconds(20);
const UNANSWERED_PINGS = 3;

/** A WebSocket close code and its reason. Codes from 4000 on are an application's own. */
export type Ending = readonly [code: number, reason: string];

/** Carries bytes between a caller and a guest's device until either ends, at the pace of the slower. */
export function carry(caller: WebSocket, far: Duplex, clock: Clock, endingFor: (error: unknown) => Ending): void {
  far.on("data", (bytes: Buffer) => {
    far.pause();
    caller.send(bytes, () => far.resume());
  });
  far.on("drain", () => caller.resume());
  finished(far, { writable: false }, (error) => {
    caller.close(...endingFor(error));
    caller.resume();
    far.destroy();
  });

  caller.on("message", (bytes: Buffer) => {
    if (far.writable && !far.write(bytes)) caller.pause();
  });
  caller.on("error", () => caller.terminate());
  caller.on("close", () => far.destroy());
  dropWhenSilent(caller, clock);
}

/** Keeps proxies from closing a stream on which nothing is sent, and lets TCP find out about a caller that is gone. */
export function keepPinging(caller: WebSocket, clock: Clock, beforeEach = () => {}): void {
  const ping = () => {
    cancel = clock.after(PING_EVERY, ping);
    beforeEach();
    caller.ping();
  };
  let cancel = clock.after(PING_EVERY, ping);
  caller.on("close", () => cancel());
}

export function dropWhenSilent(caller: WebSocket, clock: Clock): void {
  let unanswered = 0;
  caller.on("pong", () => {
    unanswered = 0;
  });
  keepPinging(caller, clock, () => unanswered++ >= UNANSWERED_PINGS && caller.terminate());
}
