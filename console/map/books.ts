import { useMemo, useRef } from "preact/hooks";
import { Books, bookedKinds } from "../../placement/books.ts";
import type { Fleet } from "../../placement/fleet.ts";
import { keyOf, type Resource } from "../../resources/definition/metadata.ts";
import type { Live } from "../api/feed.ts";
import { useLive } from "../api/live.ts";
import { allOf } from "../widgets/layout.tsx";
import { useResult } from "../widgets/use-result.ts";

/** The least time between two answers. A large cluster changes all the time, and an answer can take a second. */
const PAUSE = 2000;

/** Asks the scheduler's own model, filled from the objects that the controllers fill theirs from. */
export function useFleet<T>(ask: (fleet: Fleet) => T, question: string): Live<T> {
  // The list of kinds never changes, so neither does the order of these hooks.
  const feeds = bookedKinds.map((kind) => useLive(kind));
  const latest = useRef(feeds);
  latest.current = feeds;
  const { state, problem } = allOf(...feeds);
  const kept = useMemo(() => ({ books: new Books(Math.random), lists: bookedKinds.map((): Resource[] => []) }), []);
  const last = useRef<{ question: string; changes: number; answer: T } | undefined>(undefined);

  async function refresh() {
    if (state !== "loaded") return undefined;
    const { books, lists } = kept;
    for (const [index, kind] of bookedKinds.entries()) {
      const items = latest.current[index]?.items ?? [];
      if (items === lists[index]) continue;
      const present = new Set(items.map(({ metadata }) => keyOf(metadata)));
      for (const { metadata } of lists[index] ?? []) if (!present.has(keyOf(metadata))) books.remove(kind, metadata);
      for (const object of items) if (books.get(kind, object.metadata) !== object) books.set(kind, object);
      lists[index] = items;
    }
    const { changes } = books.progress;
    if (last.current?.question !== question || last.current.changes !== changes) {
      last.current = { question, changes, answer: ask(books.fleet) };
    }
    return last.current;
  }

  const { value, error } = useResult(refresh, [state, question], PAUSE);
  return useMemo(() => {
    if (state !== "loaded") return { state, items: [], ...(problem && { problem }) };
    if (error) return { state: "failed", items: [], problem: `${error}` };
    return value?.question === question ? { state, items: [value.answer] } : { state: "loading", items: [] };
  }, [state, problem, error, value, question]);
}
