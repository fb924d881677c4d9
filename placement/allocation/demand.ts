import type { Allocation } from "../../resources/allocation.ts";
import type { AllocationType, Part } from "../../resources/allocation-type.ts";
import { stalled, type Verdict } from "../../resources/definition/conditions.ts";
import { type Amount, amountsIn, describeUnit, NAMES } from "../../resources/values/amount.ts";
import type { Stock } from "./stock.ts";
import type { Branch } from "./tree.ts";

/** An Allocation, with all that it refers to. */
export interface Request {
  allocation: Allocation;
  type: AllocationType;
  namespaceLabels: Record<string, string> | undefined;
}

/** What each instance needs of one provider. */
export interface Demand extends Part {
  needs: Map<string, Amount>;
}

/** Over all its instances. It keeps an Allocation's status small. */
const MOST_NAMES = 2000;

/** Why no Allocation can have this part, whatever is free. */
export function partProblem({ from, resources, same }: Part, stock: Stock): Verdict | undefined {
  const all = stock.tree.all();
  const ofType = all.filter(({ type }) => type === from);
  const absent = ofType.length === 0 ? from : same && !all.some(({ type }) => type === same) ? same : undefined;
  if (absent) return stalled("NoProvider", `no Provider has the type ${absent}; see kubectl get providers`);
  const offered = ofType.map((branch) => stock.resourcesOf(branch));
  const unknown = resources.find((resource) => !offered.some((some) => some.includes(resource)));
  if (!unknown) return undefined;
  const known = [...new Set(offered.flat())].sort().join(", ") || "nothing";
  return stalled(
    "UnknownResource",
    `no ${from} offers ${unknown}; they offer ${known}. Correct the type, or a Provider`,
  );
}

/** What a request comes to, or what is wrong with it. */
export function demandsOf(request: Request, stock: Stock): Demand[] | Verdict {
  const { spec } = request.allocation;
  const { parts } = request.type.spec;
  const asked = amountsIn(spec.amounts);
  const resources = parts.flatMap((part) => part.resources);
  const stray = [...asked.keys()].find((resource) => !resources.includes(resource));
  if (stray) {
    const message = `spec.amounts.${stray}: the type ${spec.type} has no such resource, only ${resources.join(", ")}`;
    return stalled("UnknownResource", message);
  }
  const problem = parts.map((part) => partProblem(part, stock)).find(Boolean) ?? referenceProblem(request, stock);
  if (problem) return problem;

  const needs = new Map<string, Amount>();
  for (const resource of resources) {
    const unit = stock.tree.unitOf(resource) ?? "";
    const amount = asked.get(resource) ?? (unit === NAMES ? { value: 1, unit: "" } : undefined);
    const how = unit === NAMES ? "as the number of names" : describeUnit(unit);
    if (!amount) return stalled("AmountMissing", `spec.amounts.${resource} is required; give it ${how}`);
    if (amount.value > 0 && amount.unit !== (unit === NAMES ? "" : unit)) {
      return stalled("WrongUnit", `spec.amounts.${resource} has the wrong unit; give it ${how}`);
    }
    needs.set(resource, { value: amount.value, unit });
  }
  const names = [...needs.values()].reduce((sum, { value, unit }) => sum + (unit === NAMES ? value : 0), 0);
  if (names * spec.instances > MOST_NAMES) {
    return stalled("TooManyNames", `an Allocation holds at most ${MOST_NAMES} names; split it`);
  }
  return parts.map((part) => ({
    ...part,
    needs: new Map(part.resources.map((resource) => [resource, needs.get(resource) ?? { value: 0, unit: "" }])),
  }));
}

function referenceProblem({ allocation: { spec }, type, namespaceLabels }: Request, stock: Stock): Verdict | undefined {
  const types = type.spec.parts.map(({ from }) => from);
  const has = `the type ${spec.type} draws only on: ${types.join(", ")}`;
  const stray = Object.keys(spec.attributes ?? {}).find((from) => !types.includes(from));
  if (stray) return stalled("UnknownPart", `spec.attributes.${stray}: ${has}`);

  // A namespace learns nothing of a Provider that is closed to it.
  const find = (name: string): Branch | undefined => {
    const branch = stock.tree.get(name);
    return branch && stock.isOpenTo(namespaceLabels, branch) ? branch : undefined;
  };
  const missing = [spec.location ?? [], spec.providers ?? []].flat().find((name) => !find(name));
  if (missing) {
    const field = missing === spec.location ? "location" : "providers";
    return stalled("NoProvider", `spec.${field}: there is no Provider ${missing} that this namespace may use`);
  }
  const misfit = spec.providers?.map(find).find((branch) => branch && !types.includes(branch.type));
  return misfit && stalled("UnknownPart", `spec.providers: ${misfit.name} is a ${misfit.type}, and ${has}`);
}
