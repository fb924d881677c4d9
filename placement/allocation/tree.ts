import { stalled, type Verdict } from "../../resources/definition/conditions.ts";
import { type Backing, backingOf, type Provider, parentOf, typeOf } from "../../resources/provider.ts";
import { type Amount, amountsIn, BYTES, describeUnit, NAMES } from "../../resources/values/amount.ts";
import { NameList } from "../../resources/values/name-list.ts";

export interface Offer extends Amount {
  names?: NameList;
}

/** A Provider in its place. */
export interface Branch {
  name: string;
  type: string;
  provider: Provider;
  backing: Backing | undefined;
  /** Itself and what it is in, upwards, as far as those exist. */
  path: Branch[];
  /** Itself and all that is below it. */
  members: Branch[];
  /** What it declares, before overcommit. */
  offers: Map<string, Offer>;
  /** What is wrong with its own declaration. */
  fault?: Verdict;
}

const DEEPEST = 16;

function offersOf({ spec }: Provider): Map<string, Offer> {
  const offers = new Map<string, Offer>(amountsIn(spec.offers));
  for (const [resource, entries] of Object.entries(spec.names ?? {})) {
    const names = new NameList(entries);
    offers.set(resource, { value: names.size, unit: NAMES, names });
  }
  return offers;
}

/** The declared Providers, with what each inherits. Where two contradict each other, the later one is at fault. */
export class ProviderTree {
  readonly #branches = new Map<string, Branch>();
  /** A resource is counted in one way everywhere, or its amounts could not be compared. */
  readonly #units = new Map([
    ["cpu", ""],
    ["memory", BYTES],
    ["storage", BYTES],
  ]);

  /** The oldest come first, but for `latest`. */
  constructor(providers: Provider[], latest?: Provider) {
    const age = ({ metadata }: Provider) => `${metadata.creationTimestamp} ${metadata.name}`;
    const others = providers.filter(({ metadata }) => metadata.name !== latest?.metadata.name);
    for (const provider of [...others.sort((a, b) => (age(a) < age(b) ? -1 : 1)), ...(latest ? [latest] : [])]) {
      const { name } = provider.metadata;
      const [type, backing, offers] = [typeOf(provider), backingOf(name), offersOf(provider)];
      this.#branches.set(name, { name, type, provider, backing, path: [], members: [], offers });
    }
    const named: Branch[] = [];
    for (const branch of this.all()) {
      const misplaced = this.#link(branch);
      branch.fault = this.#unitClash(branch) ?? nameClash(branch, named) ?? misplaced;
      if (branch.provider.spec.names) named.push(branch);
    }
  }

  all(): Branch[] {
    return [...this.#branches.values()];
  }

  get(name: string): Branch | undefined {
    return this.#branches.get(name);
  }

  /** Undefined for a resource that nothing offers. */
  unitOf(resource: string): string | undefined {
    return this.#units.get(resource);
  }

  /** The provider's own ratio, or the nearest above it. */
  overcommit(name: string, resource: string): number | undefined {
    for (const { provider } of this.get(name)?.path ?? []) {
      const { overcommit = {} } = provider.spec;
      if (Object.hasOwn(overcommit, resource)) return overcommit[resource];
    }
    return undefined;
  }

  /** What can be booked of a declared resource. */
  capacity({ name, offers }: Branch, resource: string): number {
    const { value = 0, names } = offers.get(resource) ?? {};
    // 100 * 1.15 is a hair below 115.
    return names ? value : Math.floor(value * (this.overcommit(name, resource) ?? 1) + 1e-6);
  }

  /** The provider itself, or the nearest above it, that is closed. */
  closedBy(name: string): string | undefined {
    return this.get(name)?.path.find(({ provider }) => provider.spec.closed)?.name;
  }

  #link(branch: Branch): Verdict | undefined {
    const { path } = branch;
    for (let at: Branch | undefined = branch; at && !path.includes(at); at = this.get(parentOf(at.provider) ?? "")) {
      path.push(at);
      at.members.push(branch);
    }
    const parent = parentOf(branch.provider);
    if (parent && !this.get(parent)) {
      return stalled("ParentMissing", `its parent ${parent} does not exist; create that, or correct spec.parent`);
    }
    if (parentOf((path.at(-1) ?? branch).provider) === branch.name) {
      const ring = [...path, branch].map(({ name }) => name).join(" in ");
      return stalled("Cycle", `it would be inside itself: ${ring}; give one of these another spec.parent`);
    }
    if (path.length <= DEEPEST) return undefined;
    return stalled("TooDeep", `the tree may have ${DEEPEST} levels; give it a spec.parent that is higher up`);
  }

  #unitClash({ offers }: Branch): Verdict | undefined {
    for (const [resource, { unit }] of offers) {
      const known = this.#units.get(resource) ?? unit;
      this.#units.set(resource, known);
      if (known === unit) continue;
      const message = `${resource} is counted ${describeUnit(known)}, on all Providers; do so here, or rename it`;
      return stalled("WrongUnit", message);
    }
    return undefined;
  }
}

function nameClash({ offers }: Branch, earlier: Branch[]): Verdict | undefined {
  for (const [resource, { names }] of offers) {
    for (const other of names ? earlier : []) {
      const shared = names && other.offers.get(resource)?.names?.sharedWith(names);
      if (shared)
        return stalled("NamesOverlap", `${other.name} offers the ${resource} ${shared} too; remove it from one`);
    }
  }
  return undefined;
}

/** The outermost provider of this type that it is in, or is. */
export const enclosing = ({ path }: Branch, type: string): Branch | undefined =>
  path.findLast((branch) => branch.type === type);
