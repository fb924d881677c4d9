import type { Allocation } from "../../resources/allocation.ts";
import { matches } from "../../resources/definition/selector.ts";
import { rank } from "../strategies/rank.ts";
import type { StrategyName } from "../strategies/strategy.ts";
import type { Demand, Request } from "./demand.ts";
import { type Draft, describeShortage, type Source, shortage } from "./draft.ts";
import type { Stock } from "./stock.ts";
import { type Branch, enclosing } from "./tree.ts";

/** Those of VMs, with a part's first resource in the place of memory. */
const STRATEGIES: Record<Allocation["spec"]["strategy"], StrategyName> = {
  MostFree: "MostFreeMemory",
  LeastUsed: "LeastProvisionedMemory",
  FewestAllocations: "FewestVMs",
  Pack: "Pack",
  Random: "Random",
  BiggestOutlier: "BiggestOutlier",
};

const MOST_NAMED = 5;

export interface Setting {
  request: Request;
  demands: Demand[];
  stock: Stock;
  draft: Draft;
  random: () => number;
  /** Whether capacity is set aside. */
  force: boolean;
  /** Whether N+1 is asked about each choice. */
  guarded: boolean;
}

interface Choice {
  demand: Demand;
  /** The providers that could serve the part if they had room, by the provider that they share with the first part. */
  sources: Map<Branch | undefined, Source[]>;
  /** The others of its type that were asked for, each with its reason. */
  ruledOut: { branch: Branch; why: string }[];
}

/**
 * Finds providers for one instance after another, and never goes back. That loses nothing: instances are alike, so
 * each provider has room for some number of them, and each later part only limits how many go into one subtree.
 * Subtrees are nested or apart, and under such limits every greedy filling is as large as the best.
 */
export class Search {
  readonly #setting: Setting;
  readonly #choices: Choice[];

  constructor(setting: Setting) {
    this.#setting = setting;
    this.#choices = setting.demands.map((demand, index) => this.#choiceFor(demand, index === 0));
  }

  /** The ways to place one more instance, the best first: one for each provider of the first part. */
  *placements(): Generator<Source[]> {
    const [first, ...others] = this.#choices;
    for (const lead of first ? this.#ranked(first.sources.get(undefined)) : []) {
      if (!others.every((choice) => this.#near(lead, choice)?.some((one) => this.#hasRoom(one)))) continue;
      const chosen: Source[] = [];
      const add = (sources: Iterable<Source>) => {
        for (const source of sources) {
          if (this.#setting.guarded) source.veto = this.#setting.draft.breaksRedundancy(...chosen, source);
          if (!source.veto) return chosen.push(source) > 0;
        }
        return false;
      };
      if (add([lead]) && others.every((choice) => add(this.#ranked(this.#near(lead, choice))))) yield chosen;
    }
  }

  /** Why there is no placement. */
  explain(): string {
    const [first, ...others] = this.#choices;
    if (!first) return "";
    const { location } = this.#setting.request.allocation.spec;
    const leads = first.sources.get(undefined) ?? [];
    const reasons = new Set<string>();
    for (const lead of leads.filter((one) => this.#hasRoom(one))) {
      const choice = others.find((other) => !this.#near(lead, other)?.some((one) => this.#hasRoom(one)));
      if (!choice) continue;
      const { from, same } = choice.demand;
      const group = same ? enclosing(lead.branch, same) : undefined;
      const ruledOut = choice.ruledOut.filter(({ branch }) => !same || enclosing(branch, same) === group);
      const [why = "there is none"] = this.#refusals(choice.sources.get(group) ?? [], ruledOut);
      if (same && !group) reasons.add(`${lead.name} is in no ${same}`);
      else reasons.add(`no ${from}${group ? ` in ${group.name}` : ""} fits (${why})`);
    }
    const all = [...reasons, ...this.#refusals(leads, first.ruledOut)];
    if (all.length === 0)
      return `there is no ${first.demand.from}${location ? ` below ${location}` : ""} to choose from`;
    const rest = all.length > MOST_NAMED ? [`${all.length - MOST_NAMED} more do not fit either`] : [];
    return [...all.slice(0, MOST_NAMED), ...rest].join("; ");
  }

  #refusals(sources: Source[], ruledOut: Choice["ruledOut"]): string[] {
    const full = sources.flatMap((source) => {
      const resource = shortage(source, this.#setting.force);
      return resource ? describeShortage(source, resource) : source.veto ? `${source.name}: ${source.veto}` : [];
    });
    return [...full, ...ruledOut.map(({ branch, why }) => `${branch.name} ${why}`)];
  }

  #near({ branch }: Source, { demand: { same }, sources }: Choice): Source[] | undefined {
    const group = same ? enclosing(branch, same) : undefined;
    return same && !group ? undefined : sources.get(group);
  }

  #hasRoom(source: Source): boolean {
    return !source.veto && !shortage(source, this.#setting.force);
  }

  #ranked(sources: Source[] = []): Iterable<Source> {
    const { request, random, force } = this.#setting;
    const fitting = sources.filter((source) => this.#hasRoom(source));
    const [main = "", ...resources] = fitting[0]?.demand.resources ?? [];
    const strategy = STRATEGIES[request.allocation.spec.strategy];
    return rank(strategy, fitting, { resources: [main, ...resources], random }, force ? overshoot : undefined);
  }

  #choiceFor(demand: Demand, first: boolean): Choice {
    const { request, stock, draft } = this.#setting;
    const { location, providers = [] } = request.allocation.spec;
    const ofType = stock.tree.all().filter(({ type }) => type === demand.from);
    const named = ofType.filter(({ name }) => providers.includes(name));
    const choice: Choice = { demand, sources: new Map(), ruledOut: [] };
    for (const branch of named.length > 0 ? named : ofType) {
      if (!stock.isOpenTo(request.namespaceLabels, branch)) continue;
      if (first && location && !branch.path.slice(1).some(({ name }) => name === location)) continue;
      const why = this.#unfitness(branch, demand);
      if (why) choice.ruledOut.push({ branch, why });
      else {
        const group = demand.same ? enclosing(branch, demand.same) : undefined;
        const peers = choice.sources.get(group) ?? [];
        peers.push(draft.source(branch, demand));
        choice.sources.set(group, peers);
      }
    }
    return choice;
  }

  #unfitness(branch: Branch, { from, resources, selector }: Demand): string | undefined {
    const { request, stock } = this.#setting;
    const { attributes = {}, type } = request.allocation.spec;
    const labels = stock.labelsOf(branch);
    if (!matches(selector, labels)) return `does not match the selector of the type ${type}`;
    if (!matches({ matchLabels: attributes[from] }, labels)) return `does not match spec.attributes.${from}`;
    const lacking = resources.find((resource) => !stock.resourcesOf(branch).includes(resource));
    return lacking ? `offers no ${lacking}` : stock.obstacle(branch);
  }
}

/** By what fraction of its capacity one more share would overbook it. */
function overshoot({ demand, free, capacity }: Source): number {
  const beyond = [...demand.needs].map(([one, { value }]) => (value - (free[one] ?? 0)) / (capacity[one] || 1));
  return Math.max(0, ...beyond);
}
