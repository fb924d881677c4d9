import type { Resource } from "../../resources/definition/metadata.ts";
import type { Change } from "../cache/collection.ts";
import type { Snapshot } from "../cache/snapshot.ts";

interface WatchEvent {
  type: "ADDED" | "MODIFIED" | "DELETED";
  snapshot: Snapshot;
}

/** The last state of an object, as of the change that took it away. Watchers share it. */
const departures = new WeakMap<Change, Snapshot>();

/** What a watcher makes of changes: an object that enters its selection is added, and one that leaves is deleted. */
export function* watchEvents(changes: Change[], isSelected: (object: Resource) => boolean): Generator<WatchEvent> {
  for (const [index, change] of changes.entries()) {
    const { before, after, revision } = change;
    const wasSelected = before !== undefined && isSelected(before.object);
    if (after && isSelected(after.object)) {
      yield { type: wasSelected ? "MODIFIED" : "ADDED", snapshot: after };
    } else if (wasSelected) {
      // Objects that expire together share a revision. Only the last may claim it, or a watcher that was cut off
      // among them would resume after the rest.
      const claimed = changes[index + 1]?.revision === revision ? revision - 1 : revision;
      const snapshot = departures.get(change) ?? before.at(claimed);
      departures.set(change, snapshot);
      yield { type: "DELETED", snapshot };
    }
  }
}
