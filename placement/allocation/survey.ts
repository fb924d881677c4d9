import { Allocation, sharesOf } from "../../resources/allocation.ts";
import { type Backing, parentOf, providerName } from "../../resources/provider.ts";
import { BYTES } from "../../resources/values/amount.ts";
import type { Books } from "../books.ts";
import { isBooking } from "../entries.ts";
import type { Amounts } from "../model.ts";
import { stockOf } from "./backers.ts";
import { addFact, type Facts } from "./facts.ts";
import { amountsOfShare } from "./holdings.ts";

/** All that the ledger keeps of this moment. */
export function survey(books: Books): Facts {
  const facts: Facts = new Map();
  const stock = stockOf(books);
  for (const branch of stock.tree.all()) {
    const { name: provider, type } = branch;
    addFact(facts, { fact: "place", provider, type, parent: parentOf(branch.provider) ?? "" });
    for (const resource of stock.resourcesOf(branch)) {
      const unit = stock.tree.unitOf(resource) ?? "";
      addFact(facts, { fact: "capacity", provider, resource, unit, value: stock.level(branch, resource).capacity });
    }
  }
  for (const allocation of books.all(Allocation)) {
    const { name, namespace: owner = "" } = allocation.metadata;
    const { type, displayName } = allocation.spec;
    for (const share of sharesOf(allocation)) {
      const holder = { fact: "use", provider: share.provider, type, owner, allocation: name, displayName } as const;
      for (const [resource, amount] of amountsOfShare(share)) addFact(facts, { ...holder, resource, ...amount });
    }
  }
  addMachines(facts, books);
  return facts;
}

function addMachines(facts: Facts, books: Books): void {
  const use = (type: string, owner: string, backing: Backing, resource: string, unit: string, value: number) =>
    addFact(facts, { fact: "use", provider: providerName(backing), resource, unit, value, type, owner });
  // A disk is entered for its Volume and for its VM, and counts once in each place.
  const counted = new Map<string, number>();

  for (const { namespace, entry } of books.machineEntries()) {
    const places: { node?: string | undefined; needs?: Amounts | undefined }[] = [entry];
    if (isBooking(entry) && entry.arriving) places.push(entry.arriving);
    for (const { node, needs } of places) {
      if (needs) {
        use("VirtualMachine", namespace, { node }, "cpu", "", needs.cpus);
        use("VirtualMachine", namespace, { node }, "memory", BYTES, needs.memory);
      }
      for (const { id, pool, shared, size } of entry.disks ?? []) {
        const backing = { pool, node: shared ? undefined : node };
        const key = `${id} ${pool} ${backing.node}`;
        const more = size - (counted.get(key) ?? 0);
        if (more <= 0) continue;
        counted.set(key, size);
        use("Volume", namespace, backing, "storage", BYTES, more);
      }
    }
  }
}
