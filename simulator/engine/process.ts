import { setMaxListeners } from "node:events";
import type { Clock, Duration } from "../../runtime/clock.ts";
import type { Log } from "../../runtime/log.ts";
import type { Machine } from "./machine.ts";
import type { World } from "./world.ts";

export const EPOCH = Date.parse("2030-01-01T00:00:00Z");
/** A reconciler logs what it throws and tries again, so a mistake in its code, or a gap in a model, shows only there. */
const MISTAKE = /is not (a function|iterable|defined)|Cannot (read|set|destructure) propert|^a request failed/;

/**
 * One life of a program. All that wakes its code comes through `run`, so that a dead one stops where it is, with no
 * `finally` and no goodbye, and a paused one finds everything waiting when it goes on.
 */
export class Process {
  readonly world: World;
  readonly machine: Machine;
  readonly name: string;
  readonly clock: Clock;
  readonly log: Log;
  /** It never aborts: no process here is asked to stop. */
  readonly signal = new AbortController().signal;
  alive = true;
  /** How late its watches bring their news. */
  watchLag: Duration = 0;
  /** The share of its requests that are carried out and never answered. */
  replyLoss = 0;
  readonly #endings = new Set<() => void>();
  readonly #held = { timers: [] as (() => void)[], news: [] as (() => void)[] };
  #pauses = 0;
  #trap: { steps: number; spring(): void } | undefined;

  constructor(machine: Machine, name: string) {
    const { world } = machine;
    const { time } = world;
    const began = time.now;
    setMaxListeners(0, this.signal);
    this.world = world;
    this.machine = machine;
    this.name = `${machine.name}/${name}`;
    this.clock = {
      now: () => EPOCH + time.now + machine.skew,
      elapsed: () => time.now - began,
      after: (delay, action) => this.#timer(delay, action),
    };
    const tell = (message: string, fields?: Record<string, unknown>) => {
      const line = fields ? `${message} ${JSON.stringify(fields)}` : message;
      world.note(this.name, line);
      if (MISTAKE.test(line)) world.fail("Crash", `${this.name}: ${line}`);
    };
    this.log = { debug() {}, info: tell, warn: tell, error: tell, child: () => this.log };
  }

  get awake(): boolean {
    return this.alive && this.#pauses === 0;
  }

  /** Gives it news from outside: now, when it goes on, or never. */
  run(action: () => void): void {
    if (this.awake) action();
    else if (this.alive) this.#held.news.push(action);
  }

  /** Likewise, after a delay. */
  post(delay: Duration, action: () => void): void {
    this.world.time.after(delay, () => this.run(action));
  }

  /** Called for each thing that it does to the outside, so that a fault can strike between any two. */
  step(): void {
    const trap = this.#trap;
    if (!trap || --trap.steps > 0) return;
    this.#trap = undefined;
    this.world.time.after(this.world.dice.between(0, 4), trap.spring);
  }

  afterSteps(steps: number, spring: () => void): void {
    this.#trap = { steps, spring };
  }

  /** Returns what ends the pause. */
  pause(): () => void {
    this.#pauses++;
    return () => {
      if (--this.#pauses > 0) return;
      const [timers, news] = [this.#held.timers.splice(0), this.#held.news.splice(0)];
      // Where in its loop it was stopped decides whether it first sees the time or what has come in.
      const all = this.world.dice.chance(0.7) ? [...timers, ...news] : [...news, ...timers];
      for (const action of all) this.post(0, action);
    };
  }

  kill(): void {
    if (!this.alive) return;
    this.alive = false;
    for (const ending of this.#endings) ending();
  }

  /** Returns what takes the listener off again. */
  onEnd(listener: () => void): () => void {
    this.#endings.add(listener);
    return () => void this.#endings.delete(listener);
  }

  #timer(delay: Duration, action: () => void): () => void {
    let wanted = true;
    const cancel = this.world.time.after(delay >= 1 ? delay : 1, () => {
      if (this.awake) action();
      else if (this.alive) this.#held.timers.push(() => wanted && action());
    });
    return () => {
      wanted = false;
      cancel();
    };
  }
}
