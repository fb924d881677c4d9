import { cephPoolName, isShared, Pool } from "../../resources/pool.ts";
import { type Duration, seconds } from "../../runtime/clock.ts";
import { messageOf } from "../../runtime/errors.ts";
import { reconciler, referencesTo } from "../../runtime/reconciler.ts";
import type { Host } from "../host.ts";

/** A new node's key takes a moment to reach Ceph, which is no problem to tell of. */
const PATIENCE = seconds(20);

/** Reports a Ceph Pool once this node has read from it. How Ceph fares after that is on the Pool. */
export function cephPools() {
  const trials = new Map<string, { of: string; since: Duration; passed?: boolean }>();
  return reconciler<Pool, Host>({
    name: "ceph-pools",
    for: Pool,
    concurrency: 4,
    listen: ({ ceph, mirror }, enqueue) => ceph.onChange(() => enqueue(referencesTo(mirror.all(Pool)))),
    async reconcile(pool, { ceph, findings, clock }) {
      const { name, uid } = pool.metadata;
      if (!isShared(pool) || !pool.status.capacity) return {};
      const of = `${uid} ${ceph.access()?.key}`;
      if (trials.get(name)?.of !== of) trials.delete(name);
      const trial = trials.get(name) ?? { of, since: clock.elapsed() };
      trials.set(name, trial);
      let problem: string | undefined;
      try {
        if (!trial.passed) await ceph.rbd(["ls", cephPoolName(name)], { deadline: seconds(15) });
        trial.passed = true;
      } catch (error) {
        if (clock.elapsed() - trial.since < PATIENCE) return { again: 500 };
        problem = `it cannot read the pool: ${messageOf(error).split("\n").at(-1)}`;
      }
      await findings.note("pools", pool, async () => ({ problem }));
      return { again: problem ? seconds(3) : undefined };
    },
    async absent({ name }) {
      trials.delete(name);
    },
  });
}
