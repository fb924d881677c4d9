import { SYSTEM_NAMESPACE } from "../../resources/core/namespace.ts";
import { Role, RoleBinding } from "../../resources/core/rbac.ts";
import { ResourceQuota } from "../../resources/core/resource-quota.ts";
import { ServiceAccount } from "../../resources/core/service-account.ts";
import type { Kind } from "../../resources/definition/kind.ts";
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

/** No tenant may delay the removal of these by laying claim to them. */
const BINDING_ON_TENANTS: Kind[] = [Role, RoleBinding, ServiceAccount, ResourceQuota, GitSync];

const repositoryOf = ({ spec }: GitSync) => spec.url.replace(/(\.git)?\/*$/, "");

/**
 * What the other syncs declare. One that follows the same repository is judged by its folder in this very commit, so a
 * file that moves between two folders is never deleted, whichever sync sees the commit first.
 */
export function peersOf(sync: GitSync, commit: Commit, view: { all: All }, signal: AbortSignal) {
  const others = () => view.all(GitSync).filter(({ metadata }) => metadata.uid !== sync.metadata.uid);
  const byKey = new Map(others().map((other) => [keyOf(other.metadata), other]));
  const recorded = new Map<GitSync, Inventory>();

  function recordOf(other: GitSync): Declarations {
    const inventory = recorded.get(other) ?? Inventory.of(other);
    recorded.set(other, inventory);
    return { has: (id) => inventory.declares(id) };
  }

  const isEqual = ({ metadata }: GitSync) => [SYSTEM_NAMESPACE, sync.metadata.namespace].includes(metadata.namespace);

  async function declarationsOf(other: GitSync): Promise<Declarations | undefined> {
    // Any tenant can write a URL. One that has fetched it, or whose sync this one made, has a folder there.
    const isCredible = isEqual(other) || other.status.attemptedRevision || syncOf(other) === keyOf(sync.metadata);
    if (!isCredible || repositoryOf(other) !== repositoryOf(sync)) return recordOf(other);
    const here = await commit.declaredBy(other, signal);
    // Two refs, such as HEAD and main, may or may not stand for one commit.
    return other.spec.ref === sync.spec.ref ? here : { has: (id) => here?.has(id) || recordOf(other).has(id) };
  }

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
      const mayClaim = (other: GitSync, { kind, object }: Stored) =>
        isEqual(other) ||
        (other.metadata.namespace === object.metadata.namespace && !BINDING_ON_TENANTS.includes(kind));
      const claimants: [GitSync, Declarations | undefined][] = [];
      for (const other of others()) {
        const goesToo = leaving.some(({ object }) => object.metadata.uid === other.metadata.uid);
        if (!goesToo && leaving.some((one) => mayClaim(other, one)))
          claimants.push([other, await declarationsOf(other)]);
      }
      return (one) => {
        const concerned = claimants.filter(([other]) => mayClaim(other, one));
        const [heir] = concerned.find(([, declared]) => declared?.has(one.id)) ?? [];
        if (heir) return `GitSync ${keyOf(heir.metadata)} declares it, and has not taken it over yet`;
        const [unread] = concerned.find(([, declared]) => !declared) ?? [];
        return unread && `it may have moved to the folder of GitSync ${keyOf(unread.metadata)}, which has errors`;
      };
    },
  };
}
export type Peers = ReturnType<typeof peersOf>;
