import type { Instance, Share } from "../../resources/allocation.ts";
import { stalled, type Verdict, waiting } from "../../resources/definition/conditions.ts";
import { type Demand, demandsOf, type Request } from "./demand.ts";
import { Draft, describeShortage, type Source, shortage } from "./draft.ts";
import { amountsOfShare } from "./holdings.ts";
import { Search, type Setting } from "./search.ts";
import type { Stock } from "./stock.ts";

type Taken = { source: Source; share: Share }[];

const noRoom = (why: string) =>
  waiting("NoRoom", `${why}. It goes ahead when there is room; or ask for less, or release another Allocation`);

/**
 * All the instances that an Allocation is to have, or why it cannot have them all. Those that it has stay on their
 * providers and keep their names. `stock` counts what it holds now.
 */
export function solve(request: Request, stock: Stock, random: () => number): Instance[] | Verdict {
  const demands = demandsOf(request, stock);
  if (!Array.isArray(demands)) return demands;
  const attempt = ({ force = false, guarded = false }) => {
    const draft = new Draft(request.allocation, stock);
    return { draft, result: fill({ request, demands, stock, random, force, guarded, draft }) };
  };
  // N+1 seldom objects, so it is first asked just once, about the whole.
  const quick = attempt({});
  const { result } = Array.isArray(quick.result) && quick.draft.breaksRedundancy() ? attempt({ guarded: true }) : quick;
  return !Array.isArray(result) && request.allocation.spec.force ? attempt({ force: true }).result : result;
}

/** Where one instance would fit, other than on the first providers of `instances`. */
export function otherCandidates(request: Request, instances: Instance[], stock: Stock, random: () => number) {
  const { allocation } = request;
  const demands = demandsOf(request, stock);
  if (!Array.isArray(demands)) return [];
  const search = new Search({
    request,
    demands,
    stock,
    random,
    force: false,
    guarded: true,
    draft: new Draft(allocation, stock),
  });
  const chosen = new Set(instances.map(({ parts }) => parts[0]?.provider));
  const found: { providers: string[] }[] = [];
  for (const sources of search.placements()) {
    if (found.length >= (allocation.spec.candidates ?? 0)) break;
    if (!chosen.has(sources[0]?.name)) found.push({ providers: sources.map(({ name }) => name) });
  }
  return found;
}

function fill(setting: Setting): Instance[] | Verdict {
  const { request, draft } = setting;
  const wanted = request.allocation.spec.instances;
  const instances = keep(setting);
  if (!Array.isArray(instances)) return instances;
  if (instances.length < wanted) {
    const search = new Search(setting);
    while (instances.length < wanted) {
      const [sources] = search.placements();
      if (!sources) {
        const fitting = instances.length > 0 ? `only ${instances.length} of ${wanted} instances fit` : "nothing fits";
        return noRoom(`${fitting}: ${search.explain()}`);
      }
      instances.push(sources.map((source) => ({ source, share: draft.take(source) })));
    }
  }
  if (!draft.name(instances.flat())) return noRoom("too few names are free");
  return instances.map((taken) => ({ parts: taken.map(({ share }) => share) }));
}

/** The instances that it has and still wants, at their new size. */
function keep({ request, demands, stock, draft, force, guarded }: Setting): Taken[] | Verdict {
  const { spec, status } = request.allocation;
  const kept: Taken[] = [];
  for (const { parts } of status.instances?.slice(0, spec.instances) ?? []) {
    const taken: Taken = [];
    for (const [index, had] of parts.entries()) {
      const [demand, branch] = [demands[index], stock.tree.get(had.provider)];
      if (!demand || parts.length !== demands.length || !isShareFor(demand, had)) {
        return stalled("TypeChanged", `the type ${spec.type} has other parts now; make a new Allocation`);
      }
      if (!branch) return stalled("NoProvider", `its Provider ${had.provider} is gone; make a new Allocation`);
      const source = draft.source(branch, demand);
      const resource = shortage(source, force);
      if (resource) return noRoom(describeShortage(source, resource));
      taken.push({ source, share: draft.take(source, had) });
    }
    kept.push(taken);
  }
  const broken = guarded && draft.breaksRedundancy();
  return broken ? noRoom(broken) : kept;
}

function isShareFor({ from, resources }: Demand, share: Share): boolean {
  const held = amountsOfShare(share);
  return share.from === from && held.size === resources.length && resources.every((resource) => held.has(resource));
}
