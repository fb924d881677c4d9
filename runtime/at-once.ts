import { setImmediate } from "node:timers/promises";

/** Enough for etcd to commit writes together, and few enough to leave the API server's thread to others in between. */
const REQUESTS = 32;
const BETWEEN_PAUSES = 100;

/** Maps several items at a time. After a failure it begins no more, and rejects once none is in hand. */
export async function mapAtOnce<T, R>(items: readonly T[], work: (item: T) => Promise<R>): Promise<R[]> {
  const results: R[] = [];
  const failures: unknown[] = [];
  const queue = items.entries();
  let pause: Promise<void> | undefined;
  async function worker() {
    for (const [index, item] of queue) {
      // Work that needs no request would otherwise hold the thread that also answers heartbeats.
      if (index % BETWEEN_PAUSES === BETWEEN_PAUSES - 1) pause = setImmediate();
      await pause;
      if (failures.length > 0) return;
      try {
        results[index] = await work(item);
      } catch (error) {
        failures.push(error);
      }
    }
  }
  await Promise.all(Array.from({ length: REQUESTS }, worker));
  if (failures.length > 0) throw failures[0];
  return results;
}

/** Lets only so many pieces of work with one key run at a time. */
export function turnsByKey(most: number) {
  const lines = new Map<string, { running: number; waiting: (() => void)[] }>();
  return async <T>(key: string, work: () => Promise<T>): Promise<T> => {
    const line = lines.get(key) ?? { running: 0, waiting: [] };
    lines.set(key, line);
    if (line.running < most) line.running++;
    else await new Promise<void>((resolve) => line.waiting.push(resolve));
    try {
      return await work();
    } finally {
      const next = line.waiting.shift();
      if (next) next();
      else if (--line.running === 0) lines.delete(key);
    }
  };
}
