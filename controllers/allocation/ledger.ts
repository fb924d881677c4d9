import { survey } from "../../placement/allocation/survey.ts";
import { bookedKinds } from "../../placement/books.ts";
import { CLUSTER_NAME, Cluster } from "../../resources/cluster.ts";
import { LedgerPage } from "../../resources/ledger-page.ts";
import { type Duration, minutes, seconds } from "../../runtime/clock.ts";
import { reconciler, watch, whenGone } from "../../runtime/reconciler.ts";
import { afterBookings, booksOf } from "../books.ts";
import { LedgerWriter, surplus } from "./ledger-writer.ts";

const LEAST_PAUSE = seconds(1);
/** A survey is followed by a pause of this many times its length. */
const PAUSE_FACTOR = 50;

const theCluster = () => [{ name: CLUSTER_NAME }];

/** Records use and capacity soon after they change. */
export function ledger() {
  const writer = new LedgerWriter();
  let notBefore: Duration = Number.NEGATIVE_INFINITY;
  return reconciler({
    name: "ledger",
    for: Cluster,
    reads: [...bookedKinds],
    watches: [watch(LedgerPage, theCluster, whenGone)],
    listen: (context, enqueue) => afterBookings(context, () => enqueue(theCluster())),
    async reconcile(_cluster, { mirror, clock }) {
      const began = clock.elapsed();
      if (began < notBefore) return { again: notBefore - began };
      const [facts, now] = [survey(booksOf(mirror)), clock.now()];
      notBefore = began + Math.max(LEAST_PAUSE, (clock.elapsed() - began) * PAUSE_FACTOR);
      // Deleting comes first, since it also works when etcd is too full to take more.
      for (const page of surplus(mirror.all(LedgerPage), now)) await mirror.delete(LedgerPage, page);
      for (const { metadata, ...page } of writer.append(mirror.all(LedgerPage), facts, now)) {
        const stored = mirror.get(LedgerPage, metadata);
        if (stored) await mirror.update(LedgerPage, { ...stored, ...page });
        else await mirror.create(LedgerPage, { metadata, ...page });
      }
      return { again: minutes(60) };
    },
  });
}
