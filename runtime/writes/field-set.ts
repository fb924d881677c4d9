import { isFields } from "../documents/document.ts";

/**
 * A set of places in an object, in Kubernetes' FieldsV1 form: a tree of steps such as `f:spec` and `k:{"name":"root"}`.
 * A place is in the set when it has no steps below it, or has the step ".". The empty set is undefined.
 */
export type FieldSet = Places | undefined;
interface Places {
  [step: string]: Places;
}

const SELF = ".";

export const stepsOf = (set: FieldSet): string[] => Object.keys(set ?? {}).filter((step) => step !== SELF);

/** Whether the place at the top of the set is in it, and not only places below. */
export function hasSelf(set: FieldSet): boolean {
  if (!set) return false;
  if (SELF in set) return true;
  for (const _step in set) return false;
  return true;
}

export function setOf(self: boolean, below: [step: string, set: FieldSet][]): FieldSet {
  const steps = below.filter((entry): entry is [string, Places] => entry[1] !== undefined);
  if (steps.length === 0) return self ? {} : undefined;
  return Object.fromEntries(self ? [[SELF, {}], ...steps] : steps);
}

const mapped = (steps: Iterable<string>, below: (step: string) => FieldSet) =>
  Array.from(steps, (step): [string, FieldSet] => [step, below(step)]);

export function union(a: FieldSet, b: FieldSet): FieldSet {
  if (!a || !b) return a ?? b;
  const steps = new Set([...stepsOf(a), ...stepsOf(b)]);
  return setOf(
    hasSelf(a) || hasSelf(b),
    mapped(steps, (step) => union(a[step], b[step])),
  );
}

export function minus(a: FieldSet, b: FieldSet): FieldSet {
  if (!a || !b) return a;
  return setOf(
    hasSelf(a) && !hasSelf(b),
    mapped(stepsOf(a), (step) => minus(a[step], b[step])),
  );
}

export function common(a: FieldSet, b: FieldSet): FieldSet {
  if (!a || !b) return undefined;
  return setOf(
    hasSelf(a) && hasSelf(b),
    mapped(stepsOf(a), (step) => common(a[step], b[step])),
  );
}

/** The places of `set` that are in `all`, or on the way to one that is. */
export function within(set: FieldSet, all: FieldSet): FieldSet {
  if (!set || !all) return undefined;
  return setOf(
    hasSelf(set),
    mapped(stepsOf(set), (step) => within(set[step], all[step])),
  );
}

/** A set from what a client sent as one. Steps that name no place are left out. */
export function readFieldSet(value: unknown): FieldSet {
  if (!isFields(value)) return undefined;
  const steps = Object.keys(value).filter((step) => /^[fkv]:/.test(step));
  return setOf(
    SELF in value || steps.length === 0,
    mapped(steps, (step) => readFieldSet(value[step])),
  );
}

/** The places as Kubernetes prints them, such as `.spec.disks[name="root"].size`. */
export function* pathsIn(set: FieldSet, path = ""): Generator<string> {
  if (hasSelf(set)) yield path;
  for (const step of stepsOf(set)) {
    const name = step.slice(2);
    const printed =
      { f: `.${name}`, v: `[=${name}]` }[step.charAt(0)] ?? name.replace(/^\{"(\w+)":(.*)\}$/s, "[$1=$2]");
    yield* pathsIn(set?.[step], path + printed);
  }
}
