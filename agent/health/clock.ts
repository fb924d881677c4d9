import { IncomingMessage } from "node:http";
import { passing, unknown, warning } from "../../resources/health.ts";
import type { Client } from "../../runtime/client.ts";
import { type Clock, type Instant, seconds } from "../../runtime/clock.ts";
import { grade, type Probe } from "./probe.ts";
import { firstLine } from "./program.ts";

/** The API server's time, in whole seconds. */
export async function serverTime(client: Client): Promise<Instant | undefined> {
  const answer = (await client.send({ method: "GET", path: "/api" })).resume();
  return (answer instanceof IncomingMessage && Date.parse(answer.headers.date ?? "")) || undefined;
}

/** The least that the two clocks can be apart, in seconds. A slow answer only makes it smaller. */
async function skew(clock: Clock, ask: () => Promise<Instant | undefined>): Promise<number> {
  const sent = clock.now();
  const theirs = await ask().catch(() => undefined);
  return theirs === undefined ? 0 : Math.max(sent - theirs - seconds(1), theirs - clock.now(), 0) / 1000;
}

export const clockCheck =
  (clock: Clock, ask: () => Promise<Instant | undefined>, timedatectl = "timedatectl"): Probe =>
  async (occasion) => {
    // A server that was held up can give one stale date.
    const apart = Math.min(await skew(clock, ask), await skew(clock, ask));
    const off = grade(apart, occasion, (limit) => `its clock is ${limit} s or more from the API server's; check NTP`);
    if (off) return off;
    // This reads the kernel's flag, so it holds for any NTP daemon.
    const { stdout } = await occasion.execute([timedatectl, "show", "--property=NTPSynchronized", "--value"]);
    if (firstLine(stdout) === "yes") return passing("its clock is synchronized");
    if (firstLine(stdout) === "no") return warning("its clock is not synchronized; run chrony or systemd-timesyncd");
    return unknown("timedatectl does not say whether its clock is synchronized");
  };
