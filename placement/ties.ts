import { matches } from "../resources/definition/selector.ts";
import type { Domain, Host } from "./hosts.ts";
import type { Guest, Refusal, Term } from "./model.ts";
import type { Seat } from "./seat.ts";

// Affinity and anti-affinity. Every rule comes down to pairs of VMs that must be together or apart, so taking a VM
// away never breaks one, and the order in which VMs are placed does not matter.

/** One term in one namespace, however many VMs state it. */
interface Rule {
  key: string;
  /** Where it is filed: see `shelvesOf`. */
  shelf: string;
  term: Term;
  together: boolean;
  stating: Set<Seat>;
  matching: Set<Seat>;
}

export interface Tie {
  rule: Rule;
  states: boolean;
  matches: boolean;
}

export const isRequired = ({ rule }: Tie): boolean => !rule.term.preferred;

/** The VMs to which a rule binds this one. It may be among them itself. */
export function partnersOf({ rule, states, matches }: Tie): Seat[] {
  const partners = states ? [...rule.matching] : [];
  if (matches || rule.together)
    for (const seat of rule.stating) if (!states || !rule.matching.has(seat)) partners.push(seat);
  return partners;
}

/** Whether two partners on these nodes break the rule. */
export const clash = ({ rule: { term, together } }: Tie, a: Host, b: Host): boolean =>
  (a.domain(term.topologyKey) === b.domain(term.topologyKey)) !== together;

/** Where the partners under one rule are. It answers for any node at once, however many they are. */
export class Whereabouts {
  readonly #rule: Rule;
  readonly #domains = new Map<Domain, { seat: Seat; host: Host; count: number }>();
  #total = 0;

  constructor({ rule }: Tie) {
    this.#rule = rule;
  }

  note(seat: Seat, host: Host): void {
    const domain = host.domain(this.#rule.term.topologyKey);
    const known = this.#domains.get(domain);
    if (known) known.count++;
    else this.#domains.set(domain, { seat, host, count: 1 });
    this.#total++;
  }

  /** With how many partners a VM on this node would break the rule. */
  clashes(host: Host): number {
    const near = this.#domains.get(host.domain(this.#rule.term.topologyKey))?.count ?? 0;
    return this.#rule.together ? this.#total - near : near;
  }

  refuse(host: Host): Refusal | undefined {
    if (this.clashes(host) === 0) return undefined;
    const { together, term } = this.#rule;
    const own = host.domain(term.topologyKey);
    const found = together ? [...this.#domains].find(([domain]) => domain !== own)?.[1] : this.#domains.get(own);
    const cause = together ? "Affinity" : "AntiAffinity";
    return found && { cause, other: found.seat.guest.id, node: found.host.name, topologyKey: term.topologyKey };
  }
}

/** A VM is filed under its namespace and each of its labels, and a rule under one of these that all its VMs have. */
const shelvesOf = (namespace: string, labels: Record<string, string> = {}): string[] => [
  namespace,
  ...Object.entries(labels).map(([key, value]) => `${namespace} ${key}=${value}`),
];

class Shelves<T> extends Map<string, Set<T>> {
  file(shelf: string, item: T): void {
    this.set(shelf, (this.get(shelf) ?? new Set<T>()).add(item));
  }

  unfile(shelf: string, item: T): void {
    const items = this.get(shelf);
    if (items?.delete(item) && items.size === 0) this.delete(shelf);
  }
}

/** Keeps each booked VM's ties up to date. */
export class Ties {
  readonly #rules = new Map<string, Rule>();
  readonly #rulesByShelf = new Shelves<Rule>();
  readonly #seatsByShelf = new Shelves<Seat>();

  /** The ties that a VM would have. The rules that only it states are in force until `leave` or `drop`. */
  of(guest: Guest): Tie[] {
    if (this.#rules.size === 0 && !guest.affinity && !guest.antiAffinity) return [];
    const stated = new Set([
      ...(guest.affinity ?? []).map((term) => this.#rule(guest.namespace, term, true)),
      ...(guest.antiAffinity ?? []).map((term) => this.#rule(guest.namespace, term, false)),
    ]);
    const matched = new Set<Rule>();
    for (const shelf of shelvesOf(guest.namespace, guest.labels))
      for (const rule of this.#rulesByShelf.get(shelf) ?? []) if (matches(rule.term, guest.labels)) matched.add(rule);
    return [...new Set([...stated, ...matched])].map((rule) => ({
      rule,
      states: stated.has(rule),
      matches: matched.has(rule),
    }));
  }

  /** Makes a seat known to its partners, or unknown. It stays filed, so this is for a trial. */
  show(seat: Seat, shown: boolean): void {
    const change = shown ? "add" : "delete";
    for (const { rule, states, matches } of seat.ties) {
      if (states) rule.stating[change](seat);
      if (matches) rule.matching[change](seat);
    }
  }

  enter(seat: Seat): void {
    this.show(seat, true);
    for (const shelf of shelvesOf(seat.guest.namespace, seat.guest.labels)) this.#seatsByShelf.file(shelf, seat);
  }

  leave(seat: Seat): void {
    this.show(seat, false);
    for (const shelf of shelvesOf(seat.guest.namespace, seat.guest.labels)) this.#seatsByShelf.unfile(shelf, seat);
    this.drop(seat.ties);
  }

  /** Ends those of the rules that no VM states. */
  drop(ties: Tie[]): void {
    for (const { rule } of [...ties]) {
      if (rule.stating.size > 0) continue;
      this.#rules.delete(rule.key);
      this.#rulesByShelf.unfile(rule.shelf, rule);
      for (const seat of rule.matching) seat.ties.splice(0, Infinity, ...seat.ties.filter((tie) => tie.rule !== rule));
    }
  }

  #rule(namespace: string, term: Term, together: boolean): Rule {
    const { matchLabels, matchExpressions, topologyKey, preferred = false } = term;
    const key = JSON.stringify([namespace, together, preferred, topologyKey, matchLabels, matchExpressions]);
    const known = this.#rules.get(key);
    if (known) return known;
    const shelf = shelvesOf(namespace, matchLabels).at(-1) ?? namespace;
    const rule: Rule = { key, shelf, term, together, stating: new Set(), matching: new Set() };
    this.#rules.set(key, rule);
    this.#rulesByShelf.file(shelf, rule);
    for (const seat of this.#seatsByShelf.get(shelf) ?? []) {
      if (!matches(term, seat.guest.labels)) continue;
      rule.matching.add(seat);
      seat.ties.push({ rule, states: false, matches: true });
    }
    return rule;
  }
}
