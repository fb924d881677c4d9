import { isApiError } from "../../runtime/api-error.ts";
import { seconds } from "../../runtime/clock.ts";
import type { Call } from "../endpoint.ts";
import { isSet, wholeNumber } from "../request.ts";
import type { Services } from "../services.ts";
import { awaitFresh, awaitRevision } from "./freshness.ts";
import { presentationFor } from "./presentation.ts";
import { selectionOf } from "./selection.ts";
import { watchEvents } from "./watch-events.ts";
import { WatchStream } from "./watch-stream.ts";

const BOOKMARK_INTERVAL = seconds(15);
const END_OF_INITIAL_EVENTS = { "k8s.io/initial-events-end": "true" };

/** A watcher is only a place in its kind's history, so a slow one costs no memory: it falls off the end and gets 410. */
export async function watch(call: Call, { cache, clock }: Services): Promise<void> {
  const { kind, namespace, query, incoming, response } = call;
  const presentation = presentationFor(call, clock);
  const isSelected = selectionOf(call);
  const asked = wholeNumber(query, "resourceVersion");
  const timeout = wholeNumber(query, "timeoutSeconds");
  const initial = query.has("sendInitialEvents") ? isSet(query, "sendInitialEvents") : !asked;
  await (initial ? awaitFresh(cache, asked) : awaitRevision(cache, asked));

  const stream =
    incoming.headers.upgrade?.toLowerCase() === "websocket"
      ? await (await import("./watch-socket.ts")).watchSocket(incoming, response, clock)
      : new WatchStream(response, clock);
  if (!stream) return;
  const collection = cache.of(kind);
  let position = (!initial && asked) || cache.revision;
  const bookmark = (annotations?: object) =>
    stream.send("BOOKMARK", presentation.bookmark({ resourceVersion: `${position}`, annotations }));

  const due = { changes: true, bookmark: false, end: false };
  let resume = () => {};
  const raise = (what: keyof typeof due) => () => {
    due[what] = true;
    resume();
  };
  const wake = raise("changes");
  const nextBookmark = () => clock.after(BOOKMARK_INTERVAL, raise("bookmark"));
  let cancelBookmark = nextBookmark();
  const cancelTimeout = timeout ? clock.after(seconds(timeout), raise("end")) : undefined;
  response.once("close", raise("end"));
  collection.watchers.add(wake);

  try {
    for (const snapshot of initial ? [...collection.list(position, namespace)] : []) {
      if (stream.open && isSelected(snapshot.object)) await stream.send("ADDED", presentation.object(snapshot));
    }
    if (isSet(query, "sendInitialEvents")) await bookmark(END_OF_INITIAL_EVENTS);
    while (stream.open) {
      const { bookmark: bookmarkDue, end } = due;
      due.changes = due.bookmark = false;
      const changes = collection.changesAfter(position);
      position = cache.revision;
      for (const { type, snapshot } of watchEvents(changes, isSelected)) {
        await stream.send(type, presentation.object(snapshot));
      }
      // A server that has lost etcd falls silent, which sends its clients to look for another.
      if ((bookmarkDue || end) && cache.following && isSet(query, "allowWatchBookmarks")) await bookmark();
      if (end) break;
      if (bookmarkDue) cancelBookmark = nextBookmark();
      if (!due.changes && !due.bookmark && !due.end) await new Promise<void>((resolve) => (resume = resolve));
    }
  } catch (error) {
    if (!isApiError(error, "Expired")) throw error;
    await stream.send("ERROR", JSON.stringify(error.toStatus()));
  } finally {
    collection.watchers.delete(wake);
    cancelBookmark();
    cancelTimeout?.();
  }
  await stream.end();
}
