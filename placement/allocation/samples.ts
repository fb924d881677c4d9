import { Allocation, type Instance, sharesOf } from "../../resources/allocation.ts";
import { AllocationType, type Part } from "../../resources/allocation-type.ts";
import type { Kind } from "../../resources/definition/kind.ts";
import type { Resource } from "../../resources/definition/metadata.ts";
import { validate } from "../../resources/definition/validation.ts";
import { Provider } from "../../resources/provider.ts";
import { Holdings } from "./holdings.ts";
import { type SharedBooks, Stock } from "./stock.ts";
import { ProviderTree } from "./tree.ts";

// For tests.

function valid<T extends Resource>(kind: Kind<T>, name: string, spec: object, labels?: Record<string, string>): T {
  const object = {
    apiVersion: kind.apiVersion,
    kind: kind.kind,
    metadata: { name, uid: name, labels, ...(kind.namespaced && { namespace: "default" }) },
    spec,
  };
  const copy: T = JSON.parse(JSON.stringify(object));
  const [problem] = validate(kind, copy);
  if (problem) throw new Error(`${problem.field}: ${problem.message}`);
  return copy;
}

export const provider = (name: string, spec: Provider["spec"], labels?: Record<string, string>) =>
  valid(Provider, name, spec, labels);

export const typeWith = (...parts: Part[]) => valid(AllocationType, "thing", { parts });

export function allocation(spec: Partial<Allocation["spec"]>, instances?: Instance[]): Allocation {
  const made = valid(Allocation, "one", { type: "thing", ...spec });
  return { ...made, status: { ...made.status, instances } };
}

const NO_NODES: SharedBooks = { backer: () => undefined, refuseDraws: () => undefined };

export const stockWith = (providers: Provider[], allocations: Allocation[] = [], books = NO_NODES) =>
  new Stock(new ProviderTree(providers), new Holdings(allocations.flatMap(sharesOf)), books);
