import { limits } from "../../apiserver/limits.ts";
import { timedOut, unavailable } from "../../apiserver/refusals.ts";
import { type Commit, Compacted, type Entry, type Store } from "../../apiserver/store/store.ts";
import type { Duration } from "../../runtime/clock.ts";
import type { Machine } from "../engine/machine.ts";
import type { Network } from "../engine/network.ts";
import type { Process } from "../engine/process.ts";

/**
 * etcd, as one history that is never lost or forked. Each coordinator has a member, which serves while it and the
 * leader are in touch, and the leader with a majority.
 */
export class Etcd {
  /** Revision N is at index N - 2: an empty etcd is at revision 1. */
  readonly history: { at: Duration; entries: Entry[] }[] = [];
  readonly latest = new Map<string, Entry>();
  /** While this is above 0, it takes no writes. */
  full = 0;
  readonly #network: Network;
  readonly #members: Machine[];
  readonly #watchers = new Set<() => void>();
  readonly #observers: ((entry: Entry) => void)[] = [];
  #waiting: (() => void)[] = [];
  #leader: Machine | undefined;
  #electing = false;
  #outages = 0;
  #compacted = 0;

  constructor(network: Network, members: Machine[]) {
    this.#network = network;
    this.#members = members;
    network.onChange(() => this.#review());
  }

  get revision(): number {
    return this.history.length + 1;
  }

  /** Tells of each key as it is written. */
  observe(observer: (entry: Entry) => void): void {
    this.#observers.push(observer);
  }

  /** Begins with what another etcd held, and none of its past. */
  restore(entries: Entry[]): void {
    for (const { key, value } of entries) this.#commit({ guards: new Map(), writes: [{ key, value }] });
    this.compact();
  }

  compact(revision = this.revision): void {
    this.#compacted = revision;
  }

  /** Returns what ends the outage. */
  stall(): () => void {
    this.#outages++;
    return () => {
      this.#outages--;
      this.#review();
    };
  }

  /** The store as a process on a coordinator has it. */
  storeOf(process: Process): Store {
    return {
      read: (key) => this.#call(process, () => ({ revision: this.revision, value: this.latest.get(key)?.value })),
      commit: (commit) => {
        process.step();
        return this.#call(process, () => this.#commit(commit));
      },
      snapshot: (revision) => this.#pages(process, revision),
      watch: (after, report, signal) => this.#watch(process, after, report, signal),
      close() {},
    };
  }

  #commit({ guards, writes }: Commit): number | undefined {
    if (this.full > 0) throw unavailable("etcd is full and takes no writes");
    for (const [key, revision] of guards) if ((this.latest.get(key)?.revision ?? 0) !== revision) return undefined;
    const entries = writes
      .filter(({ key, value }) => value || this.latest.has(key))
      .map(({ key, value }) => ({ key, revision: this.revision + 1, value }));
    if (entries.length === 0) return this.revision;
    this.history.push({ at: this.#network.world.time.now, entries });
    for (const entry of entries) {
      if (entry.value) this.latest.set(entry.key, entry);
      else this.latest.delete(entry.key);
      for (const observer of this.#observers) observer(entry);
    }
    for (const watcher of this.#watchers) watcher();
    return this.revision;
  }

  async *#pages(process: Process, revision: number): AsyncGenerator<Entry[]> {
    yield await this.#call(process, () => {
      if (revision < this.#compacted) throw new Compacted(`etcd is compacted up to ${this.#compacted}`);
      const found = new Map<string, Entry>();
      for (const { entries } of this.history.slice(0, revision - 1)) {
        for (const entry of entries) found.set(entry.key, entry);
      }
      return [...found.values()].filter(({ value }) => value).sort((a, b) => (a.key < b.key ? -1 : 1));
    });
  }

  #watch(process: Process, after: number, report: (entries: Entry[]) => void, signal: AbortSignal): Promise<never> {
    return new Promise((_resolve, reject) => {
      let reported = after;
      let pending = false;
      const end = (error: unknown) => {
        this.#watchers.delete(look);
        reject(error);
      };
      const look = () => {
        if (pending || reported >= this.revision || !this.#serves(process.machine)) return;
        pending = true;
        const upTo = this.revision;
        process.post(process.watchLag + this.#latency(), () => {
          if (!this.#watchers.has(look)) return;
          const entries = this.history.slice(reported - 1, upTo - 1).flatMap((one) => one.entries);
          [reported, pending] = [upTo, false];
          report(entries);
          look();
        });
      };
      if (signal.aborted) return reject(signal.reason);
      if (after < this.#compacted) return reject(new Compacted(`etcd is compacted up to ${this.#compacted}`));
      this.#watchers.add(look);
      process.onEnd(() => this.#watchers.delete(look));
      signal.addEventListener("abort", () => end(signal.reason), { once: true });
      look();
    });
  }

  /** A call that has timed out may still be carried out, when its member is back. */
  #call<T>(process: Process, act: () => T): Promise<T> {
    const { time, dice } = this.#network.world;
    const { kernel } = process.machine;
    return new Promise((resolve, reject) => {
      let stopWaiting: (() => void) | undefined;
      const giveUp = () => reject(timedOut("etcd did not answer in time; try again"));
      const attempt = () => {
        if (!kernel?.alive) return;
        if (!this.#serves(process.machine)) {
          stopWaiting ??= process.clock.after(limits.storeTime, giveUp);
          if (dice.chance(0.9)) this.#waiting.push(attempt);
          return;
        }
        stopWaiting?.();
        try {
          const result = act();
          const lost = process.replyLoss > 0 && dice.chance(process.replyLoss);
          process.post(this.#latency(), lost ? giveUp : () => resolve(result));
        } catch (error) {
          process.post(this.#latency(), () => reject(error));
        }
      };
      time.after(this.#latency(), attempt);
    });
  }

  #latency(): Duration {
    return this.#network.world.dice.between(0, 2);
  }

  #serves(member: Machine): boolean {
    return this.#outages === 0 && this.#leader !== undefined && this.#network.joins(member, this.#leader);
  }

  #hasMajority(member: Machine): boolean {
    return this.#members.filter((other) => this.#network.joins(member, other)).length > this.#members.length / 2;
  }

  #review(): void {
    const { time, dice } = this.#network.world;
    if (this.#leader && !this.#hasMajority(this.#leader)) this.#leader = undefined;
    if (time.now === 0) this.#leader = dice.oneOf(this.#members);
    if (!this.#leader && !this.#electing) {
      this.#electing = true;
      time.after(dice.between(500, 2000), () => {
        const candidates = this.#members.filter((member) => this.#hasMajority(member));
        this.#electing = false;
        if (candidates.length === 0) return;
        this.#leader = dice.oneOf(candidates);
        this.#review();
      });
    }
    for (const attempt of this.#waiting.splice(0)) time.after(this.#latency(), attempt);
    for (const watcher of this.#watchers) watcher();
  }
}
