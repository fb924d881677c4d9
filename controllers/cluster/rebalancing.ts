import { bookedKinds } from "../../placement/books.ts";
import { placementSettingsIn } from "../../placement/entries.ts";
import { migrationFor, planRebalance } from "../../placement/rebalancing.ts";
import { CLUSTER_NAME, Cluster } from "../../resources/cluster.ts";
import { verdictOf } from "../../resources/definition/conditions.ts";
import { keyOf } from "../../resources/definition/metadata.ts";
import { isFinished, Migration } from "../../resources/migration.ts";
import { minutes, seconds } from "../../runtime/clock.ts";
import { reconciler, watch } from "../../runtime/reconciler.ts";
import { booksOf } from "../books.ts";
import { subjectOf } from "../migration/indexes.ts";

const RECHECK = seconds(30);
/** A VM is left alone for this long after a move, whether that failed or was someone's choice. */
const RESPITE = minutes(10);
/** A plan that comes to nothing is followed by a pause of at least this many times what it took. */
const PAUSE_FACTOR = 100;
/** Some gains take several moves, and a plan holds all of these or none. */
const MOVES_AHEAD = 5;

/** Where the Cluster asks for it, makes the first move of the plan whenever no other VM is moving. */
export function rebalancing() {
  let quiet = { generation: 0, until: 0 };
  return reconciler({
    name: "rebalancing",
    for: Cluster,
    reads: [...bookedKinds],
    watches: [
      watch(
        Migration,
        () => [{ name: CLUSTER_NAME }],
        (now) => !now || isFinished(now),
      ),
    ],
    async reconcile(cluster, { mirror, clock, events }) {
      if (placementSettingsIn(mirror).rebalance !== "Continuous") return {};
      const { generation } = cluster.metadata;
      const began = clock.elapsed();
      if (generation === quiet.generation && began < quiet.until) return { again: quiet.until - began };
      const migrations = mirror.all(Migration);
      if (migrations.some((one) => !isFinished(one) && verdictOf(one).state !== "Stalled")) return { again: RECHECK };

      const recent = migrations.filter(({ status }) => !(clock.now() - Date.parse(status.finishedAt ?? "") > RESPITE));
      const spared = new Set(recent.map((migration) => keyOf(subjectOf(migration))));
      const [move] = planRebalance(booksOf(mirror), MOVES_AHEAD, spared);
      if (!move) {
        const pause = Math.max(RECHECK, (clock.elapsed() - began) * PAUSE_FACTOR);
        quiet = { generation, until: began + pause };
        return { again: pause };
      }
      await mirror.create(Migration, migrationFor(move, "Continuous"));
      const message = `it moves from ${move.from} to ${move.to}, to rebalance the cluster`;
      events.record(move.vm, { type: "Normal", reason: "Rebalancing", message });
      return { again: RECHECK };
    },
  });
}
