import type { Duration } from "../../runtime/clock.ts";

interface Event {
  due: Duration;
  order: number;
  action: (() => void) | undefined;
}

/** Node runs all promises and ticks between two immediates, and takes a whole batch in one turn of its loop. */
const BATCH = 128;

const isBefore = (a: Event, b: Event) => a.due < b.due || (a.due === b.due && a.order < b.order);

/** Virtual time. It runs one event at a time, and all that the event sets off, before it jumps to the next. */
export class Time {
  now: Duration = 0;
  /** How many events have run. */
  steps = 0;
  readonly #heap: Event[] = [];
  #order = 0;

  after(delay: Duration, action: () => void): () => void {
    const event: Event = { due: this.now + Math.ceil(delay), order: this.#order++, action };
    const heap = this.#heap;
    let at = heap.length;
    for (; at > 0; at = (at - 1) >> 1) {
      const parent = heap[(at - 1) >> 1] as Event;
      if (!isBefore(event, parent)) break;
      heap[at] = parent;
    }
    heap[at] = event;
    return () => {
      event.action = undefined;
    };
  }

  /** Runs events until `done` holds or none is left. Rejects with what an event throws. */
  runUntil(done: () => boolean): Promise<void> {
    return new Promise((resolve, reject) => {
      let left = 0;
      let over = false;
      const step = () => {
        if (over) return;
        try {
          over = done() || !this.#step();
          if (over) resolve();
          else if (--left === 0) refill();
        } catch (error) {
          over = true;
          reject(error);
        }
      };
      const refill = () => {
        for (; left < BATCH; left++) setImmediate(step);
      };
      refill();
    });
  }

  /** Runs events until `work` has settled. */
  async finish<T>(work: Promise<T>): Promise<T> {
    let settled = false;
    const settle = () => {
      settled = true;
    };
    work.then(settle, settle);
    await this.runUntil(() => settled);
    if (!settled) throw new Error("nothing is left to happen, and the work has not ended");
    return work;
  }

  #step(): boolean {
    for (let event = this.#take(); event; event = this.#take()) {
      if (!event.action) continue;
      this.now = event.due;
      this.steps++;
      event.action();
      return true;
    }
    return false;
  }

  #take(): Event | undefined {
    const heap = this.#heap;
    const first = heap[0];
    const last = heap.pop();
    if (!last || last === first) return first;
    let at = 0;
    for (let child = 1; child < heap.length; child = 2 * at + 1) {
      if (child + 1 < heap.length && isBefore(heap[child + 1] as Event, heap[child] as Event)) child++;
      if (!isBefore(heap[child] as Event, last)) break;
      heap[at] = heap[child] as Event;
      at = child;
    }
    heap[at] = last;
    return first;
  }
}
