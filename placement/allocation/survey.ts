import { Allocation, sharesOf } from "../../resources/allocation.ts";
import { type Backing, parentOf, providerName } from "../../resources/provider.ts";
import { BYTES } from "../../resources/values/amount.ts";
import type { Books } from "../books.ts";
import { type Entry, isBooking } from "../entries.ts";
import type { Amounts } from "../model.ts";
import { stockOf } from "./backers.ts";
import { type Fact, type Facts, keyOfFact, valueOfFact } from "./facts.ts";
import { amountsOfShare } from "./holdings.ts";
import type { Stock } from "./stock.ts";

/** A disk is entered for its Volume and for its VM. Of the findings about one disk in one place, the largest counts. */
type Finding = Fact & { disk?: string };

function* ofProviders(stock: Stock): Generator<Finding> {
  for (const branch of stock.tree.all()) {
    const { name: provider, type } = branch;
    yield { fact: "place", provider, type, parent: parentOf(branch.provider) ?? "" };
    for (const resource of stock.resourcesOf(branch)) {
      const unit = stock.tree.unitOf(resource) ?? "";
      yield { fact: "capacity", provider, resource, unit, value: stock.level(branch, resource).capacity };
    }
  }
}

function* ofAllocation(allocation: Allocation): Generator<Finding> {
  const { name, namespace: owner = "" } = allocation.metadata;
  const { type, displayName } = allocation.spec;
  for (const share of sharesOf(allocation)) {
    const holder = { fact: "use", provider: share.provider, type, owner, allocation: name, displayName } as const;
    for (const [resource, amount] of amountsOfShare(share)) yield { ...holder, resource, ...amount };
  }
}

function* ofEntries(owner: string, entries: Entry[]): Generator<Finding> {
  const use = (type: string, backing: Backing, resource: string, unit: string, value: number, disk?: string) =>
    ({ fact: "use", provider: providerName(backing), resource, unit, value, type, owner, disk }) as const;
  for (const entry of entries) {
    const places: { node?: string | undefined; needs?: Amounts | undefined }[] = [entry];
    if (isBooking(entry) && entry.arriving) places.push(entry.arriving);
    for (const { node, needs } of places) {
      if (needs) {
        yield use("VirtualMachine", { node }, "cpu", "", needs.cpus);
        yield use("VirtualMachine", { node }, "memory", BYTES, needs.memory);
      }
      for (const { id, pool, shared, size } of entry.disks ?? []) {
        const backing = { pool, node: shared ? undefined : node };
        yield use("Volume", backing, "storage", BYTES, size, `${id} ${providerName(backing)}`);
      }
    }
  }
}

/** Keeps the ledger's facts in step with the books. It works out again only what has been replaced there. */
export class Survey {
  readonly facts: Facts = new Map();
  /** By what they were found in, which never changes: how to find them again, and the last round that met it. */
  readonly #sources = new Map<object, { findings: () => Iterable<Finding>; round: number }>();
  readonly #diskSizes = new Map<string, number[]>();
  #round = 0;

  /** Returns the keys whose numbers may have changed. */
  update(books: Books): Set<string> {
    const round = ++this.#round;
    const fresh = new Map<object, () => Iterable<Finding>>();
    const isNew = (source: object) => {
      const known = this.#sources.get(source);
      if (known) known.round = round;
      return !known;
    };
    const providers = [...ofProviders(stockOf(books))];
    fresh.set(providers, () => providers);
    for (const one of books.all(Allocation)) if (isNew(one)) fresh.set(one, () => ofAllocation(one));
    for (const [holder, entries] of books.machineEntries) {
      if (isNew(entries)) fresh.set(entries, () => ofEntries(namespaceIn(holder), entries));
    }

    const touched = new Set<string>();
    for (const [source, known] of this.#sources) {
      if (known.round === round) continue;
      for (const finding of known.findings()) touched.add(this.#count(finding, -1));
      this.#sources.delete(source);
    }
    for (const [source, findings] of fresh) {
      for (const finding of findings()) touched.add(this.#count(finding, 1));
      this.#sources.set(source, { findings, round });
    }
    return touched;
  }

  #count(finding: Finding, sign: 1 | -1): string {
    const [key, value] = [keyOfFact(finding), valueOfFact(finding)];
    const sum = (this.facts.get(key) ?? 0) + (finding.disk ? this.#resize(finding.disk, value, sign) : sign * value);
    if (sum === 0) this.facts.delete(key);
    else this.facts.set(key, sum);
    return key;
  }

  /** By how much the largest size of a disk changes. */
  #resize(disk: string, size: number, sign: 1 | -1): number {
    const before = this.#diskSizes.get(disk) ?? [];
    const after = sign > 0 ? [...before, size] : before.toSpliced(before.indexOf(size), 1);
    if (after.length > 0) this.#diskSizes.set(disk, after);
    else this.#diskSizes.delete(disk);
    return Math.max(0, ...after) - Math.max(0, ...before);
  }
}

const namespaceIn = (holder: string) => holder.slice(holder.indexOf(" ") + 1, holder.indexOf("/"));
