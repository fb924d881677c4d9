import { SYSTEM_NAMESPACE } from "../../resources/core/namespace.ts";
import { keyOf, type Resource } from "../../resources/definition/metadata.ts";
import { GitSync } from "../../resources/git-sync.ts";
import type { All } from "../../resources/node-removal.ts";
import { Inventory } from "./inventory.ts";
import { syncOf } from "./marks.ts";
import type { Stored } from "./pruning.ts";

interface Declarations {
  has(id: string): boolean;
}

interface Commit {
  /** The ids that another sync's folder declares in this commit; undefined where it cannot be read. */
  declaredBy(sibling: GitSync, signal: AbortSignal): Promise<Declarations | undefined>;
}

/**
 * What the other syncs declare. One that follows the same ref is judged by its folder in this very commit, so a file
 * that moves between two folders is never deleted, whichever sync sees the commit first.
 */
export function peersOf(sync: GitSync, commit: Commit, view: { all: All }, signal: AbortSignal) {
  const others = view.all(GitSync).filter(({ metadata }) => metadata.uid !== sync.metadata.uid);
  const byKey = new Map(others.map((other) => [keyOf(other.metadata), other]));
  const recorded = new Map<GitSync, Inventory>();

  function recordOf(other: GitSync): Declarations {
    const inventory = recorded.get(other) ?? Inventory.of(other);
    recorded.set(other, inventory);
    return { has: (id) => inventory.declares(id) };
  }

  const declarationsOf = async (other: GitSync): Promise<Declarations | undefined> =>
    other.spec.url === sync.spec.url && other.spec.ref === sync.spec.ref
      ? commit.declaredBy(other, signal)
      : recordOf(other);

  return {
    /** The other sync that has an object, and still declares it. */
    async keeperOf(id: string, live: Resource | undefined): Promise<string | undefined> {
      const keeper = byKey.get(syncOf(live) ?? "");
      // Or a tenant could stop an administrator's sync by laying claim to one of its objects.
      const yields = sync.metadata.namespace !== SYSTEM_NAMESPACE || keeper?.metadata.namespace === SYSTEM_NAMESPACE;
      if (!keeper || !yields) return undefined;
      return ((await declarationsOf(keeper)) ?? recordOf(keeper)).has(id) ? syncOf(live) : undefined;
    },

    /** Makes the function that says why another sync may be about to take over one of these objects. */
    async claimsOn(leaving: Stored[]): Promise<(one: Stored) => string | undefined> {
      const homeOf = ({ object }: Stored) => object.metadata.namespace;
      const everywhere = [SYSTEM_NAMESPACE, sync.metadata.namespace];
      const homes = new Set(leaving.length > 0 ? [...everywhere, ...leaving.map(homeOf)] : []);
      const claimants: [GitSync, Declarations | undefined][] = [];
      for (const other of others) {
        if (homes.has(other.metadata.namespace)) claimants.push([other, await declarationsOf(other)]);
      }
      return (one) => {
        const concerned = claimants.filter(([{ metadata }]) =>
          [...everywhere, homeOf(one)].includes(metadata.namespace),
        );
        const [heir] = concerned.find(([, declared]) => declared?.has(one.id)) ?? [];
        if (heir) return `GitSync ${keyOf(heir.metadata)} declares it, and has not taken it over yet`;
        const [unread] = concerned.find(([, declared]) => !declared) ?? [];
        return unread && `it may have moved to the folder of GitSync ${keyOf(unread.metadata)}, which has errors`;
      };
    },
  };
}
export type Peers = ReturnType<typeof peersOf>;
