import { type FieldSet, hasSelf } from "./field-set.ts";
import { assemble, fieldsChosen, isItem, type Part, partsOf } from "./structure.ts";

/** `live` with an applied value put over it. Null counts as left out. Neither argument is changed. */
export function merged(live: unknown, applied: Part): unknown {
  const given = partsOf(applied);
  if (!given) return applied.value;
  const sameSort = Array.isArray(live) === Array.isArray(applied.value);
  const old = (sameSort && partsOf({ ...applied, value: live })) || new Map<string, Part>();
  const steps = Array.isArray(applied.value) ? itemOrder(old, given) : new Set([...old.keys(), ...given.keys()]);
  return assemble(
    applied.value,
    Array.from(steps, (step) => {
      const [was, part] = [old.get(step)?.value, given.get(step)];
      return [step, part ? merged(was, part) : was];
    }),
  );
}

/**
 * The applied items come in their own order, in the places that they had. Others' items keep theirs, and new ones that
 * precede nothing go last: a disk that is added must not displace the one that boots.
 */
function itemOrder(old: Map<string, Part>, given: Map<string, Part>): string[] {
  let run: string[] = [];
  const runs: string[][] = [];
  for (const step of given.keys()) {
    run.push(step);
    if (!old.has(step)) continue;
    runs.push(run);
    run = [];
  }
  let taken = 0;
  return [...[...old.keys()].flatMap((step) => (given.has(step) ? (runs[taken++] ?? []) : [step])), ...run];
}

/** The value without what a manager applied `before` and no longer does `now`, unless one of the `others` owns it. */
export function pruned(part: Part, before: FieldSet, now: FieldSet, others: FieldSet[], key?: string): unknown {
  const parts = before && partsOf(part);
  if (!parts) return part.value;
  const kept = [...parts].flatMap(([step, child]): [string, unknown][] => {
    // An item that stays keeps its key, whoever owned that.
    if (!before[step] || (key && step === `f:${key}`)) return [[step, child.value]];
    const owners = others.map((set) => set?.[step]).filter(Boolean);
    // To have changed one of an item's fields is no claim to the item.
    const dropped = !now?.[step] && !(isItem(step) ? owners.some(hasSelf) : owners.length > 0);
    if (dropped && isItem(step)) return [];
    const value = pruned(child, before[step], now?.[step], owners, part.schema["x-kubernetes-patch-merge-key"]);
    // What the server put into a collection unasked, such as its own finalizer, keeps it. Defaults do not.
    return dropped && !(partsOf(child) && fieldsChosen({ ...child, value })) ? [] : [[step, value]];
  });
  return assemble(part.value, kept);
}
