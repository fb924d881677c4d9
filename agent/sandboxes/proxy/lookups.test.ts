import { setImmediate as settled } from "node:timers/promises";
import { expect, test } from "vitest";
import { messageOf } from "../../../runtime/errors.ts";
import { ManualClock } from "../../../runtime/manual-clock.ts";
import { LOOKUP_TIME, lookupShares, MOST_LOOKUPS, type Resolve } from "./lookups.ts";

function scene() {
  const clock = new ManualClock();
  const slow: (() => void)[] = [];
  const share = lookupShares(async (host) => {
    if (host.startsWith("slow")) await new Promise<void>((answer) => slow.push(answer));
    return ["192.0.2.1"];
  }, clock);
  return { clock, slow, share };
}

const flood = (resolve: Resolve) => Array.from({ length: 9 }, (_, at) => resolve(`slow${at}.test`).catch(messageOf));

test("one sandbox's slow lookups hold up no other's, and fail at the deadline without those that wait being made", async () => {
  const { clock, slow, share } = scene();
  const answers = flood(share());
  expect(await share()("quick.test")).toEqual(["192.0.2.1"]);
  await clock.advance(LOOKUP_TIME);
  for (const answer of await Promise.all(answers)) expect(answer).toContain("took too long");
  for (const answer of slow) answer();
  await settled();
  expect(slow).toHaveLength(MOST_LOOKUPS.each);
});

test("a node makes only so many lookups at once, and the next when one ends", async () => {
  const { slow, share } = scene();
  for (let count = 0; count < MOST_LOOKUPS.all; count++) flood(share());
  expect(slow).toHaveLength(MOST_LOOKUPS.all);
  slow[0]?.();
  await settled();
  expect(slow).toHaveLength(MOST_LOOKUPS.all + 1);
});

test("connections that are made to one name at once share a lookup", async () => {
  const { slow, share } = scene();
  const resolve = share();
  const answers = [resolve("slow.test"), resolve("slow.test")];
  slow[0]?.();
  expect([await Promise.all(answers), slow.length]).toEqual([[["192.0.2.1"], ["192.0.2.1"]], 1]);
});
