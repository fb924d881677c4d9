import { Survey } from "../../placement/allocation/survey.ts";
import { bookedKinds } from "../../placement/books.ts";
import { CLUSTER_NAME, Cluster } from "../../resources/cluster.ts";
import { LedgerPage } from "../../resources/ledger-page.ts";
import { type Duration, minutes, seconds } from "../../runtime/clock.ts";
import { reconciler, watch, whenGone } from "../../runtime/reconciler.ts";
import { afterBookings, booksOf } from "../books.ts";
import { LedgerWriter, surplus } from "./ledger-writer.ts";

const LEAST_PAUSE = seconds(1);
const LONGEST_PAUSE = seconds(10);
/** An entry is followed by a pause of this many times its length. */
const PAUSE_FACTOR = 50;

const theCluster = () => [{ name: CLUSTER_NAME }];

/** Records use and capacity soon after they change. */
export function ledger() {
  const [survey, writer] = [new Survey(), new LedgerWriter()];
  let notBefore: Duration = Number.NEGATIVE_INFINITY;
  return reconciler({
    name: "ledger",
    for: Cluster,
    reads: [...bookedKinds],
    watches: [watch(LedgerPage, theCluster, whenGone)],
    listen: (context, enqueue) => afterBookings(context, () => enqueue(theCluster())),
    async reconcile(_cluster, { mirror, clock }) {
      if (clock.elapsed() < notBefore) return { again: notBefore - clock.elapsed() };
      // Deleting comes first, since it also works when etcd is too full to take more.
      for (const page of surplus(mirror.all(LedgerPage), clock.now())) await mirror.delete(LedgerPage, page);
      const began = clock.elapsed();
      const touched = survey.update(booksOf(mirror));
      const pages = writer.append(mirror.all(LedgerPage), survey.facts, clock.now(), touched);
      notBefore = began + Math.min(Math.max(LEAST_PAUSE, (clock.elapsed() - began) * PAUSE_FACTOR), LONGEST_PAUSE);
      for (const { metadata, ...page } of pages) {
        const stored = mirror.get(LedgerPage, metadata);
        if (stored) await mirror.update(LedgerPage, { ...stored, ...page });
        else await mirror.create(LedgerPage, { metadata, ...page });
      }
      return { again: minutes(60) };
    },
  });
}
