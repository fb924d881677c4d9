import type { Node } from "../../resources/node.ts";
import { turnsByKey } from "../../runtime/at-once.ts";
import { type Duration, seconds } from "../../runtime/clock.ts";
import { messageOf } from "../../runtime/errors.ts";
import type { Context } from "../../runtime/reconciler.ts";
import { accessTo, type BmcProblem, learnedOf, NEVER_ON, WRONG_MACHINE } from "./access.ts";
import { BmcFailed, type Bmcs, type Reading } from "./bmc/bmc.ts";
import type { Door, Knock } from "./knock.ts";

export type Power = BmcProblem | { power: Reading["power"]; askedAt: Duration; answeringFor: Duration };

export const problemOf = (error: unknown): BmcProblem => ({
  reason: error instanceof BmcFailed ? error.reason : "BmcUnreachable",
  message: `its BMC failed: ${messageOf(error)}`,
});

interface Inquiry<T> {
  /** What was asked. An answer to anything else does not count. */
  question: string;
  busy?: boolean;
  answer?: T | undefined;
  answeredAt: Duration;
}

/** An answer counts for this long after its successor was due. */
const SHELF_LIFE = seconds(10);
/** Each IPMI call is a process. */
const CALLS_AT_ONCE = 32;
const COMMAND_SPACING = seconds(5);

/** Calls to BMCs and silent nodes. They go on beside the passes, which a dead BMC would hold up for seconds. */
export class Inquiries {
  readonly #bmcs: Bmcs;
  readonly #knock: Knock;
  readonly #inTurn = turnsByKey(CALLS_AT_ONCE);
  readonly #open = new Map<string, Map<string, Inquiry<unknown>>>();
  readonly #listeners: ((node: string) => void)[] = [];

  constructor({ bmcs, knock }: { bmcs: Bmcs; knock: Knock }) {
    this.#bmcs = bmcs;
    this.#knock = knock;
  }

  onAnswer(listener: (node: string) => void): void {
    this.#listeners.push(listener);
  }

  forget(node: string): void {
    this.#open.delete(node);
  }

  /** What a node's BMC said last. It is asked again once that is older than `pause`. */
  power(node: Node, pause: Duration, context: Context): Power | undefined {
    const { mirror, clock, signal } = context;
    const access = learnedOf(node)?.wrongMachine ? WRONG_MACHINE : accessTo(node, mirror);
    if ("reason" in access) return access;
    return this.#ask<Power>(node, ["power", access], pause, context, async (last) => {
      const askedAt = clock.elapsed();
      const answeringFor = last && "power" in last ? last.answeringFor + askedAt - last.askedAt : 0;
      const found = await this.#inTurn("readings", () => this.#bmcs.read(access, signal)).catch(problemOf);
      if ("reason" in found) return found;
      const wasOn = learnedOf(node) !== undefined || (last !== undefined && "power" in last);
      return found.power === "On" || wasOn ? { power: found.power, askedAt, answeringFor } : NEVER_ON;
    });
  }

  door(node: Node, context: Context): Door | undefined {
    const { endpoint } = node.status;
    if (!endpoint) return "Silent";
    return this.#ask(node, ["door", endpoint], seconds(1), context, () => this.#knock(endpoint, context.signal));
  }

  /** Sends the command, unless it was sent just now, and gives what became of the last one. */
  command(node: Node, power: Reading["power"], context: Context): "Accepted" | BmcProblem | undefined {
    const access = accessTo(node, context.mirror);
    if ("reason" in access) return access;
    return this.#ask(node, [power, access], COMMAND_SPACING, context, () =>
      this.#bmcs.switchTo(power, access, context.signal).then(() => "Accepted" as const, problemOf),
    );
  }

  #ask<T>(
    { metadata: { name, uid } }: Node,
    [topic, details]: [string, object],
    pause: Duration,
    { clock }: Context,
    ask: (last: T | undefined) => Promise<T>,
  ): T | undefined {
    const topics = this.#open.get(name) ?? new Map<string, Inquiry<unknown>>();
    const question = JSON.stringify([uid, details]);
    if (topics.get(topic)?.question !== question) topics.set(topic, { question, answeredAt: -Infinity });
    this.#open.set(name, topics);
    const inquiry = topics.get(topic) as Inquiry<T>;
    const age = clock.elapsed() - inquiry.answeredAt;
    if (age > pause + SHELF_LIFE) inquiry.answer = undefined;
    if (!inquiry.busy && age >= pause) {
      inquiry.busy = true;
      void ask(inquiry.answer).then((answer) => {
        Object.assign(inquiry, { answer, answeredAt: clock.elapsed(), busy: false });
        for (const listener of this.#listeners) listener(name);
      });
    }
    return inquiry.answer;
  }
}
