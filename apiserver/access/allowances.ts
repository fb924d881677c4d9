import { SYSTEM_NAMESPACE } from "../../resources/core/namespace.ts";
import type { Clock, Duration } from "../../runtime/clock.ts";
import { accountNamed, type Identity, nodeOf } from "../../runtime/identities.ts";
import { limits } from "../limits.ts";
import { tooMany } from "../refusals.ts";
import { isHeartbeatOf } from "./agents.ts";
import type { Action } from "./rules.ts";

const { perSecond, burst, bytesPerRequest, storedBytesPerRequest, running, waiting, lasting } = limits.caller;

/** What one caller may ask of this server. */
export class Allowance {
  readonly #holder: string;
  readonly #clock: Clock;
  readonly #line: (() => void)[] = [];
  #credit = burst;
  #creditAt: Duration;
  #running = 0;
  #lasting = 0;

  constructor(holder: string, clock: Clock) {
    this.#holder = holder;
    this.#clock = clock;
    this.#creditAt = clock.elapsed();
  }

  get unused(): boolean {
    return this.#running + this.#lasting === 0 && this.#refill() === burst;
  }

  /** Counts a request, or throws 429. */
  charge(): void {
    this.#requireCredit(1);
    this.#credit--;
  }

  /** A large body or answer costs as much as many small requests. It is known only afterwards, and so runs up a debt. */
  chargeBytes(bytes: number): void {
    this.#credit = this.#refill() - Math.floor(bytes / bytesPerRequest);
  }

  /** etcd keeps each version whole until it compacts, however small the patch that made it. */
  chargeStored(bytes: number): void {
    this.#credit = this.#refill() - Math.floor(bytes / storedBytesPerRequest);
  }

  /** Only a few of a caller's requests are worked on at once, so that everyone else's get their turn in between. */
  async inTurn(work: () => Promise<void>): Promise<void> {
    if (this.#running < running) this.#running++;
    else if (this.#line.length < waiting) await new Promise<void>((resolve) => this.#line.push(resolve));
    else throw tooMany(`${this.#holder} has ${waiting} requests waiting; send fewer at once`, 1);
    try {
      this.#requireCredit(0);
      await work();
    } finally {
      const next = this.#line.shift();
      if (next) next();
      else this.#running--;
    }
  }

  /** Counts a watch or a stream until the returned function is called, or throws 429. */
  open(): () => void {
    if (this.#lasting >= lasting) throw tooMany(`${this.#holder} has ${lasting} watches and streams; close some`, 5);
    this.#lasting++;
    return () => void this.#lasting--;
  }

  #requireCredit(least: number): void {
    const lack = least - this.#refill();
    if (lack <= 0) return;
    throw tooMany(`${this.#holder} is over ${perSecond} requests a second; slow down`, Math.ceil(lack / perSecond));
  }

  #refill(): number {
    const now = this.#clock.elapsed();
    this.#credit = Math.min(burst, this.#credit + ((now - this.#creditAt) / 1000) * perSecond);
    this.#creditAt = now;
    return this.#credit;
  }
}

/** A tenant can make any number of ServiceAccounts, so those of a namespace share one allowance. */
function holderOf(caller: Identity, action: Action): string {
  const node = nodeOf(caller);
  if (node && "resource" in action && isHeartbeatOf(node, action)) return `the heartbeat of ${node}`;
  const namespace = accountNamed(caller.user)?.namespace;
  return namespace && namespace !== SYSTEM_NAMESPACE ? `namespace ${namespace}` : `user "${caller.user}"`;
}

export function allowances(clock: Clock): (caller: Identity, action: Action) => Allowance {
  const all = new Map<string, Allowance>();
  let sweepAt = 1000;
  return (caller, action) => {
    if (all.size >= sweepAt) {
      for (const [holder, allowance] of all) if (allowance.unused) all.delete(holder);
      sweepAt = 1000 + 2 * all.size;
    }
    const holder = holderOf(caller, action);
    const allowance = all.get(holder) ?? new Allowance(holder, clock);
    all.set(holder, allowance);
    return allowance;
  };
}
