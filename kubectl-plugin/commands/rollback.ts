import { isRollingBack, ROLLBACK, requestedRollback, rollbackRequest, Snapshot } from "../../resources/snapshot.ts";
import type { Duration } from "../../runtime/clock.ts";
import { waitFor } from "../../runtime/wait.ts";
import { withProgress } from "../progress.ts";
import type { Session } from "../session.ts";
import { LONGEST_COPY } from "../snapshots.ts";

export async function run(
  { client, namespace, clock }: Session,
  { name }: { name: string },
  { cancel = false, timeout = LONGEST_COPY }: { cancel?: boolean; timeout?: Duration },
): Promise<void> {
  const snapshot = await client.get(Snapshot, { namespace, name });
  const last = snapshot.status.rollback?.number ?? 0;
  const underWay = isRollingBack(snapshot);
  if (cancel && !underWay) throw new Error(`${name}: no rollback is under way`);
  // Run again, it follows the rollback that is under way.
  const number = underWay ? last : Math.max(last + 1, requestedRollback(snapshot));
  if (cancel || !underWay) {
    const annotations = { [ROLLBACK]: cancel ? null : rollbackRequest(snapshot, number) };
    await client.patch(Snapshot, snapshot.metadata, { metadata: { annotations } });
  }

  const { status } = await withProgress(name, (show) => {
    function hasEnded(now: Snapshot): boolean {
      const { number: latest = 0, message = "" } = now.status.rollback ?? {};
      if (latest > number) throw new Error(`${name}: someone has asked for another rollback since`);
      if (isRollingBack(now)) show(message);
      return latest === number && !isRollingBack(now);
    }
    return waitFor(client, Snapshot, snapshot.metadata, hasEnded, { timeout, clock });
  });
  const { phase, message } = status.rollback ?? {};
  if (phase === (cancel ? "Cancelled" : "Succeeded")) {
    console.log(`snapshot.skerry.dev/${name} ${cancel ? "rollback cancelled" : "rolled back"}`);
  } else {
    throw new Error(`${name}: ${cancel ? "it was too late, and the rollback is done" : message}`);
  }
}
