import { isDeepStrictEqual } from "node:util";
import { Allocation, type Draw, sharesOf } from "../resources/allocation.ts";
import { Cluster } from "../resources/cluster.ts";
import { SYSTEM_NAMESPACE } from "../resources/core/namespace.ts";
import type { Kind } from "../resources/definition/kind.ts";
import { keyOf, type Reference, type Resource } from "../resources/definition/metadata.ts";
import { Image } from "../resources/image.ts";
import { Node } from "../resources/node.ts";
import { isShared, Pool } from "../resources/pool.ts";
import { Provider, providerName } from "../resources/provider.ts";
import { SandboxMachine, vmOfMachine } from "../resources/sandbox-machine.ts";
import { VirtualMachine } from "../resources/virtual-machine.ts";
import { VirtualMachineInstance, volumesOf } from "../resources/virtual-machine-instance.ts";
import { Volume } from "../resources/volume.ts";
import { Holdings } from "./allocation/holdings.ts";
import { ProviderTree } from "./allocation/tree.ts";
import {
  bookableSpace,
  drawClaims,
  type Entry,
  entriesOfAllocation,
  entriesOfVm,
  entriesOfVolume,
  fleetNodeOf,
  isBooking,
  policyOf,
  type Records,
} from "./entries.ts";
import { tell } from "./explain.ts";
import { Fleet } from "./fleet.ts";
import { entryOfMachine } from "./sandboxes.ts";

/** What the books are kept from. */
export const bookedKinds: readonly Kind[] = [
  Cluster,
  Provider,
  Node,
  Pool,
  Image,
  VirtualMachine,
  VirtualMachineInstance,
  Volume,
  Allocation,
  SandboxMachine,
];

/** Sets of keys, by key. */
class Links extends Map<string, Set<string>> {
  link(from: string, to: string, linked: boolean): void {
    const set = this.get(from) ?? new Set();
    if (linked) this.set(from, set.add(to));
    else if (set.delete(to) && set.size === 0) this.delete(from);
  }
}

/**
 * Keeps a Fleet in step with API objects. A change only marks what it bears on, and that is entered afresh when the
 * fleet is next asked for. Nothing is booked here: the stored objects are the only record.
 */
export class Books implements Records {
  readonly #fleet: Fleet;
  readonly #objects = new Map(bookedKinds.map((kind) => [kind, new Map<string, Resource>()]));
  readonly #stale = new Map(bookedKinds.map((kind) => [kind, new Set<string>()]));
  readonly #instancesOfVm = new Links();
  readonly #instancesOfVolume = new Links();
  /** What the fleet was last told of each object. */
  readonly #told = new Map<string, unknown>();
  readonly #machineEntries = new Map<string, Entry[]>();
  #providers: ProviderTree | undefined;
  #holdings: Holdings | undefined;
  #changes = 0;
  #openings = 0;

  constructor(random: () => number) {
    this.#fleet = new Fleet(random);
  }

  get fleet(): Fleet {
    this.#catchUp();
    return this.#fleet;
  }

  get providers(): ProviderTree {
    this.#catchUp();
    return this.#tree;
  }

  /** Of all Allocations. */
  get holdings(): Holdings {
    this.#catchUp();
    this.#holdings ??= new Holdings(this.all(Allocation).flatMap(sharesOf));
    return this.#holdings;
  }

  /** What is entered for all but Allocations, by "kind namespace/name". A list is replaced, and never changed. */
  get machineEntries(): ReadonlyMap<string, Entry[]> {
    this.#catchUp();
    return this.#machineEntries;
  }

  /** Counts all changes that matter to placement, and those of them after which more may fit than before. */
  get progress(): { changes: number; openings: number } {
    this.#catchUp();
    return { changes: this.#changes, openings: this.#openings };
  }

  get<T extends Resource>(kind: Kind<T>, reference: Reference): T | undefined {
    return this.#of(kind).get(keyOf(kind.namespaced ? reference : { name: reference.name }));
  }

  all<T extends Resource>(kind: Kind<T>): T[] {
    return [...this.#of(kind).values()];
  }

  set<T extends Resource>(kind: Kind<T>, object: T): void {
    this.#replace(kind, keyOf(object.metadata), object);
  }

  remove(kind: Kind, reference: Reference): void {
    this.#replace(kind, keyOf(reference), undefined);
  }

  /** Why an Allocation cannot have these draws in place of its present ones. */
  refuseDraws(allocation: Allocation, draws: Draw[]): string | undefined {
    const { fleet } = this;
    const held = entriesOfAllocation(this.get(Allocation, allocation.metadata) ?? allocation);
    const claims = drawClaims(allocation.metadata.uid, draws);
    try {
      for (const { id } of held) if (!claims.some((claim) => claim.id === id)) fleet.release(id);
      for (const claim of claims) {
        const refusal = fleet.refuseClaim(claim);
        if (refusal) return tell(claim.node ?? "the cluster", refusal)[0];
        fleet.claim(claim);
      }
      return undefined;
    } finally {
      for (const { id } of claims) fleet.release(id);
      for (const claim of held) fleet.claim(claim);
    }
  }

  get #tree(): ProviderTree {
    this.#providers ??= new ProviderTree(this.all(Provider));
    return this.#providers;
  }

  #of<T extends Resource>(kind: Kind<T>): Map<string, T> {
    const objects = this.#objects.get(kind);
    if (!objects) throw new Error(`the books hold no ${kind.plural}`);
    return objects as Map<string, T>;
  }

  #replace(kind: Kind, key: string, current: Resource | undefined): void {
    const previous = this.#of(kind).get(key);
    if (current) this.#of(kind).set(key, current);
    else this.#of(kind).delete(key);
    if (kind === VirtualMachineInstance) {
      if (previous) this.#link(previous as VirtualMachineInstance, false);
      if (current) this.#link(current as VirtualMachineInstance, true);
      return;
    }
    this.#mark(kind, [key]);
    if (kind === SandboxMachine) this.#mark(VirtualMachine, [keyOf({ namespace: SYSTEM_NAMESPACE, name: key })]);
    if (kind !== Volume) return;
    for (const user of this.#instances(this.#instancesOfVolume, key)) this.#mark(VirtualMachine, [vmKeyOf(user)]);
  }

  #link(instance: VirtualMachineInstance, linked: boolean): void {
    const { metadata, spec } = instance;
    this.#instancesOfVm.link(vmKeyOf(instance), keyOf(metadata), linked);
    for (const name of volumesOf(spec.machine)) {
      this.#instancesOfVolume.link(keyOf({ namespace: metadata.namespace, name }), keyOf(metadata), linked);
    }
    this.#mark(VirtualMachine, [vmKeyOf(instance)]);
  }

  #instances(links: Links, key: string): VirtualMachineInstance[] {
    return [...(links.get(key) ?? [])].flatMap((one) => this.#of(VirtualMachineInstance).get(one) ?? []);
  }

  #mark(kind: Kind, keys: Iterable<string>): void {
    for (const key of keys) this.#stale.get(kind)?.add(key);
  }

  #markAll(...kinds: Kind[]): void {
    for (const kind of kinds) this.#mark(kind, this.#of(kind).keys());
  }

  /** Calls `enter` for each marked object of a kind, or for its absence. */
  #eachStale<T extends Resource>(kind: Kind<T>, enter: (object: T | undefined, key: string) => void): void {
    const stale = this.#stale.get(kind) ?? new Set();
    for (const key of stale) {
      enter(this.#of(kind).get(key), key);
      stale.delete(key);
    }
  }

  /** Whether these facts differ from those that were last noted on the subject. */
  #isNews(subject: string, facts: unknown, opens = true): boolean {
    if (isDeepStrictEqual(this.#told.get(subject), facts)) return false;
    if (facts === undefined) this.#told.delete(subject);
    else this.#told.set(subject, facts);
    this.#changes++;
    if (opens) this.#openings++;
    return true;
  }

  /** Each kind comes before those whose entries depend on it. */
  #catchUp(): void {
    const fleet = this.#fleet;
    this.#eachStale(Cluster, (cluster) => {
      if (!this.#isNews("settings", [cluster?.spec.cpuOvercommit, cluster?.spec.placement])) return;
      fleet.configure(policyOf(this));
      this.#markAll(Node, Pool);
    });
    const planted = this.#providers;
    this.#eachStale(Provider, (one, name) => {
      const declared = one && [one.spec, one.metadata.labels, one.metadata.deletionTimestamp];
      if (this.#isNews(`provider ${name}`, declared)) this.#providers = undefined;
    });
    if (planted !== this.#providers) this.#markAll(Node, Pool);
    this.#eachStale(Pool, (pool, name) => {
      const capacity = isShared(pool)
        ? bookableSpace({ pool: name }, pool?.status.capacity, this, this.#tree)
        : undefined;
      const closedBy = this.#tree.closedBy(providerName({ pool: name }));
      if (this.#isNews(`space ${name}`, pool && [capacity, closedBy])) fleet.setSharedPool(name, capacity, closedBy);
      if (this.#isNews(`shared ${name}`, isShared(pool) || undefined)) this.#markAll(Volume, VirtualMachine);
    });
    this.#eachStale(Image, (image, name) => {
      if (this.#isNews(`image ${name}`, image?.status.size)) this.#markAll(Volume, VirtualMachine);
    });
    this.#eachStale(Node, (node, name) => {
      const entered = node && fleetNodeOf(node, this, this.#tree);
      this.#isNews(`node ${name}`, entered && { ...entered, load: undefined });
      if (entered) fleet.setNode(entered);
      else fleet.removeNode(name);
    });
    this.#eachStale(Volume, (volume, key) => this.#enter(`volume ${key}`, volume ? entriesOfVolume(volume, this) : []));
    this.#eachStale(Allocation, (one, key) => {
      const held = one?.status.instances && [one.status.instances, one.spec.displayName];
      if (this.#isNews(`holdings ${key}`, held, this.#told.has(`holdings ${key}`))) this.#holdings = undefined;
      this.#enter(`allocation ${key}`, one ? entriesOfAllocation(one) : []);
    });
    this.#eachStale(SandboxMachine, (machine, name) => {
      const entries = machine && !machine.spec.virtualMachine ? [entryOfMachine(machine, this)] : [];
      this.#enter(`sandbox ${SYSTEM_NAMESPACE}/${name}`, entries);
    });
    this.#eachStale(VirtualMachine, (vm, key) => {
      const entries = entriesOfVm(vm, this.#instances(this.#instancesOfVm, key), this);
      this.#enter(`vm ${key}`, entries.length > 0 ? entries : this.#heldForVm(key));
    });
  }

  /** A sandbox's machine holds the room of its VM for as long as that has no instance. */
  #heldForVm(key: string): Entry[] {
    const machine = this.get(SandboxMachine, { name: key.slice(key.indexOf("/") + 1) });
    const isOwner = machine?.spec.virtualMachine && keyOf(vmOfMachine(machine)) === key;
    return isOwner ? [entryOfMachine(machine, this)] : [];
  }

  #enter(holder: string, entries: Entry[]): void {
    const before = this.#told.get(holder) as Entry[] | undefined;
    if (!this.#isNews(holder, entries.length > 0 ? entries : undefined, before !== undefined)) return;
    if (entries.length === 0) this.#machineEntries.delete(holder);
    else if (!holder.startsWith("allocation ")) this.#machineEntries.set(holder, entries);
    for (const { id } of before ?? []) if (!entries.some((entry) => entry.id === id)) this.#fleet.release(id);
    for (const entry of entries) {
      if (isBooking(entry)) this.#fleet.book(entry);
      else this.#fleet.claim(entry);
    }
  }
}

const vmKeyOf = ({ metadata: { namespace }, spec }: VirtualMachineInstance) =>
  keyOf({ namespace, name: spec.virtualMachine.name });
