import { expect, test } from "vitest";
import { Node } from "../../resources/node.ts";
import { accountOf, agentOf } from "../../runtime/identities.ts";
import { ManualClock } from "../../runtime/manual-clock.ts";
import { limits } from "../limits.ts";
import { Allowance, allowances } from "./allowances.ts";
import { actionOn } from "./rules.ts";

const { burst, perSecond, bytesPerRequest, running } = limits.caller;

/** Charges until it is refused, and returns how often that took. */
function exhaust(allowance: Allowance): number {
  for (let count = 0; ; count++) {
    try {
      allowance.charge();
    } catch {
      return count;
    }
  }
}

test("a caller gets a burst, then a steady rate, and never saves up more than the burst", async () => {
  const clock = new ManualClock();
  const allowance = new Allowance("someone", clock);
  expect(exhaust(allowance)).toBe(burst);
  await clock.advance(1000);
  expect(exhaust(allowance)).toBe(perSecond);
  await clock.advance(3_600_000);
  expect(exhaust(allowance)).toBe(burst);
});

test("Retry-After is long enough to work off a debt", async () => {
  const clock = new ManualClock();
  const allowance = new Allowance("someone", clock);
  allowance.chargeBytes((burst + 2 * perSecond) * bytesPerRequest);
  expect(() => allowance.charge()).toThrow(expect.objectContaining({ code: 429, details: { retryAfterSeconds: 3 } }));
  await clock.advance(3000);
  expect(exhaust(allowance)).toBe(perSecond);
});

test("requests beyond the few that run wait in order, and a failed one passes its turn on", async () => {
  const clock = new ManualClock();
  const allowance = new Allowance("someone", clock);
  const failures: ((error: Error) => void)[] = [];
  const begun: number[] = [];
  for (let index = 0; index < running + 2; index++) {
    const work = () => new Promise<void>((_resolve, reject) => begun.push(index) && failures.push(reject));
    allowance.inTurn(work).catch(() => {});
  }
  expect(begun).toHaveLength(running);
  failures[0]?.(new Error("refused"));
  await clock.advance(0);
  expect(begun.slice(running)).toEqual([running]);
});

test("a namespace's accounts share an allowance, and a busy agent keeps one for its heartbeat", () => {
  const allowanceOf = allowances(new ManualClock());
  const beating = (name: string) => ({ ...actionOn("create", Node, { name }), resource: "nodes/heartbeat" });
  const other = beating("other");
  expect(allowanceOf(accountOf("red", "a"), other)).toBe(allowanceOf(accountOf("red", "b"), other));
  expect(allowanceOf(accountOf("red", "a"), other)).not.toBe(allowanceOf(accountOf("blue", "a"), other));
  exhaust(allowanceOf(agentOf("n1"), other));
  expect(exhaust(allowanceOf(agentOf("n1"), beating("n1")))).toBe(burst);
});
