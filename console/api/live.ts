import { useLayoutEffect } from "preact/hooks";
import type { Kind } from "../../resources/definition/kind.ts";
import type { Reference, Resource } from "../../resources/definition/metadata.ts";
import { useCell } from "../cell.ts";
import { Feed, type Live } from "./feed.ts";
import type { Selection } from "./requests.ts";

interface Shared {
  feed: Feed<Resource>;
  users: number;
}

const MOST_UNUSED = 12;

/** In the order of their last use. */
const feeds = new Map<string, Shared>();

/** Some feeds outlive their page, so that going back to it shows it at once. */
function trim(): void {
  const unused = [...feeds].filter(([, { users }]) => users === 0);
  for (const [key, { feed }] of unused.slice(0, -MOST_UNUSED)) {
    feed.stop();
    feeds.delete(key);
  }
}

export function stopFeeds(): void {
  for (const { feed } of feeds.values()) feed.stop();
  feeds.clear();
}

/** Objects, as they change. All components that ask for the same ones share a watch. */
export function useLive<T extends Resource>(kind: Kind<T>, selection: Selection = {}): Live<T> {
  const namespace = (kind.namespaced && selection.namespace) || undefined;
  const { fieldSelector } = selection;
  const key = [kind.plural, namespace, fieldSelector].join(" ");
  const shared = feeds.get(key) ?? { feed: new Feed<Resource>(kind, { namespace, fieldSelector }), users: 0 };
  feeds.delete(key);
  feeds.set(key, shared);
  useLayoutEffect(() => {
    shared.users++;
    return () => {
      shared.users--;
      setTimeout(trim);
    };
  }, [shared]);
  return useCell(shared.feed.cell) as Live<T>;
}

export const where = (field: string, value: string): string => `${field}=${value.replace(/[\\,=]/g, "\\$&")}`;

export const useObject = <T extends Resource>(kind: Kind<T>, { namespace, name }: Reference): Live<T> =>
  useLive(kind, { namespace, fieldSelector: where("metadata.name", name) });
