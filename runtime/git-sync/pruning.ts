import { Namespace } from "../../resources/core/namespace.ts";
import { lossByDeletion } from "../../resources/data-loss.ts";
import type { Kind } from "../../resources/definition/kind.ts";
import { isDeleting, keyOf, ownersOf, type Resource } from "../../resources/definition/metadata.ts";
import { Fence } from "../../resources/fence.ts";
import { Firewall, takesIn } from "../../resources/firewall.ts";
import type { GitSync } from "../../resources/git-sync.ts";
import { kinds } from "../../resources/index.ts";
import { Network } from "../../resources/network.ts";
import type { All } from "../../resources/node-removal.ts";
import { Sandbox } from "../../resources/sandbox.ts";
import { SandboxMachine } from "../../resources/sandbox-machine.ts";
import { some } from "../../resources/values/lists.ts";
import { VirtualMachine } from "../../resources/virtual-machine.ts";
import { Zone } from "../../resources/zone.ts";
import { Inventory } from "./inventory.ts";
import { idOf, isAdopted, syncOf } from "./marks.ts";

/** All but Events, which expire by themselves, Zones and SandboxMachines, which follow from other kinds, and Fences and Sandboxes, which are acts. */
export const syncedKinds: readonly Kind[] = kinds.filter(
  (kind) => !kind.lifetimeSeconds && !([Zone, SandboxMachine, Fence, Sandbox] as Kind[]).includes(kind),
);

export const whyNotSynced = (kind: Kind): string =>
  kind === Fence
    ? "a Fence cannot be declared, since each apply could fence its node again; use kubectl skerry fence"
    : kind === Sandbox
      ? "a Sandbox cannot be declared, since it would be leased again after each end; use kubectl skerry run"
      : `Skerry makes ${kind.plural} by itself; they cannot be declared`;

export interface Stored {
  id: string;
  kind: Kind;
  object: Resource;
}

/** Those of `candidates` that are a sync's own: they bear its mark, and are in its inventory. */
export function ownObjects(sync: GitSync, candidates: (kind: Kind) => Resource[]): Stored[] {
  const inventory = Inventory.of(sync);
  return syncedKinds
    .flatMap((kind) =>
      candidates(kind)
        .filter((object) => syncOf(object) === keyOf(sync.metadata))
        .map((object) => ({ id: idOf(kind, object.metadata), kind, object })),
    )
    .filter(({ id }) => inventory.get(id) !== undefined);
}

export interface Deletion extends Stored {
  /** Why it waits to be confirmed. Left out: it is deleted. */
  held?: string | undefined;
}

/**
 * What pruning does to a sync's own objects, given the ids that the commit declares. `claim` says why another sync
 * may be about to take an object over.
 */
export function deletions(
  own: Stored[],
  declared: { size: number; has(id: string): boolean },
  all: All,
  claim: (leaving: Stored) => string | undefined = () => undefined,
): Deletion[] {
  const leaving = own.filter(({ id, object }) => !declared.has(id) && !isDeleting(object));
  if (leaving.length === 0) return [];
  const ids = new Set(leaving.map(({ id }) => id));
  const lossOf = lossByDeletion(all);

  /** What a Namespace would take with it, and is not leaving anyway. */
  const bystandersIn = (namespace: string) =>
    syncedKinds.flatMap((kind) =>
      (kind.namespaced ? all(kind) : [])
        .filter((one) => one.metadata.namespace === namespace && ownersOf(one).length === 0 && !isDeleting(one))
        .filter((one) => !ids.has(idOf(kind, one.metadata)) || isAdopted(one))
        .map(({ metadata }) => `${kind.kind} ${metadata.name}`),
    );

  function reasonFor(one: Stored): string | undefined {
    const { kind, object } = one;
    const lost = lossOf(kind, object);
    const bystanders = kind === Namespace && lost.length === 0 ? bystandersIn(object.metadata.name) : [];
    const reasons = [
      lost.length > 0 && `deleting it destroys ${some(lost.sort())}`,
      bystanders.length > 0 && `deleting it deletes ${some(bystanders.sort())}`,
      claim(one),
      isAdopted(object) && "it was there before the sync, which did not make it",
      declared.size === 0 && "the commit declares nothing at all",
    ];
    return reasons.filter(Boolean).join("; ") || undefined;
  }

  const judged = leaving.map((one): Deletion => ({ ...one, held: reasonFor(one) }));
  const staying = judged.filter(({ held }) => held);
  // A deletion cannot be taken back, so nothing is pulled from under an object that may yet stay.
  const homes = staying.flatMap(({ object: { metadata } }) => idOf(Namespace, { name: metadata.namespace ?? "" }));
  const vms = staying.flatMap(({ kind, object }) => (kind === VirtualMachine ? (object as VirtualMachine) : []));
  const networks = vms.flatMap(({ spec }) => spec.interfaces).map(({ network }) => idOf(Network, { name: network }));
  const guardsOne = ({ spec }: Firewall) =>
    vms.some((vm) => takesIn(spec, vm) && vm.spec.interfaces.some(({ network }) => network === spec.network));
  const firewalls = leaving.filter(({ kind, object }) => kind === Firewall && guardsOne(object as Firewall));
  const needed = new Set([...homes, ...networks, ...firewalls.map(({ id }) => id)]);
  return judged.map((one) => (!one.held && needed.has(one.id) ? { ...one, held: "a held object needs it" } : one));
}
