import type { Kind } from "../resources/definition/kind.ts";
import type { Reference } from "../resources/definition/metadata.ts";
import { Cell } from "./cell.ts";

function steps(): string[] {
  try {
    return location.hash.split("/").slice(1).filter(Boolean).map(decodeURIComponent);
  } catch {
    return [location.hash];
  }
}

/** The steps of the address after #, so that the API server has only one page to serve. */
export const route = new Cell(steps());
addEventListener("hashchange", () => route.set(steps()));

export const href = (...path: (string | undefined)[]): string =>
  `#/${path.flatMap((step) => (step ? encodeURIComponent(step) : [])).join("/")}`;

export const hrefOf = (kind: Kind, { namespace, name }: Reference, tab?: string): string =>
  href(kind.plural, kind.namespaced ? namespace : undefined, name, tab);

export const go = (to: string): void => location.assign(to);
