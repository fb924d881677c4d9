import type { Allocation, Draw } from "../../resources/allocation.ts";
import { isDeleting } from "../../resources/definition/metadata.ts";
import { type LabelSelector, matches } from "../../resources/definition/selector.ts";
import { type Backing, backedResources } from "../../resources/provider.ts";
import type { Holdings } from "./holdings.ts";
import type { Branch, ProviderTree } from "./tree.ts";

/** With overcommit. */
export interface Level {
  capacity: number;
  used: number;
}

/** What a Node or a Pool brings to its provider. */
export interface Backer {
  labels: Record<string, string>;
  namespaceSelector?: LabelSelector | undefined;
  /** Why nothing new goes there, such as "is cordoned". */
  unavailable?: string | undefined;
  /** By resource. VMs, Volumes and Allocations all count as use. */
  levels: Record<string, Level>;
}

/** The books of Nodes and Pools, which VMs draw on too. */
export interface SharedBooks {
  backer(backing: Backing): Backer | undefined;
  /** Why these would break N+1, in place of what the Allocation draws now. */
  refuseDraws(allocation: Allocation, draws: Draw[]): string | undefined;
}

/** What there is and what is taken, at one moment. */
export class Stock {
  readonly tree: ProviderTree;
  /** Of all Allocations. */
  readonly held: Holdings;
  readonly books: SharedBooks;
  readonly #backers = new Map<Branch, Backer | undefined>();

  constructor(tree: ProviderTree, held: Holdings, books: SharedBooks) {
    this.tree = tree;
    this.held = held;
    this.books = books;
  }

  backer(branch: Branch): Backer | undefined {
    if (branch.backing && !this.#backers.has(branch)) this.#backers.set(branch, this.books.backer(branch.backing));
    return this.#backers.get(branch);
  }

  resourcesOf({ backing, offers }: Branch): string[] {
    return [...(backing ? backedResources(backing) : []), ...offers.keys()];
  }

  level(branch: Branch, resource: string): Level {
    const backed = branch.backing && backedResources(branch.backing).includes(resource);
    return (
      (backed ? this.backer(branch)?.levels[resource] : undefined) ?? {
        capacity: this.tree.capacity(branch, resource),
        used: this.held.amount(branch.name, resource),
      }
    );
  }

  labelsOf({ path }: Branch): Record<string, string> {
    const layers = path.flatMap((one) => [one.provider.metadata.labels, this.backer(one)?.labels]);
    return Object.assign({}, ...layers.reverse());
  }

  isOpenTo(namespaceLabels: Record<string, string> | undefined, { path }: Branch): boolean {
    return path
      .flatMap((one) => [one.provider.spec.namespaceSelector, this.backer(one)?.namespaceSelector])
      .every((selector) => matches(selector, namespaceLabels));
  }

  /** Why nothing new is placed on it, to follow its name. */
  obstacle(branch: Branch): string | undefined {
    for (const one of branch.path) {
      const why = this.#ownObstacle(one);
      if (why) return one === branch ? why : `is in ${one.name}, which ${why}`;
    }
    return undefined;
  }

  #ownObstacle(branch: Branch): string | undefined {
    const { provider, fault, backing } = branch;
    if (isDeleting(provider)) return "is being deleted";
    if (provider.spec.closed) return "is closed";
    if (fault) return `is not ready (${fault.reason})`;
    if (backing && !this.backer(branch)) return `has no ${backing.pool ? "Pool" : "Node"}`;
    return this.backer(branch)?.unavailable;
  }
}
