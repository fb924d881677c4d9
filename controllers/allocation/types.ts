import { stockOf } from "../../placement/allocation/backers.ts";
import { partProblem } from "../../placement/allocation/demand.ts";
import { bookedKinds } from "../../placement/books.ts";
import { AllocationType } from "../../resources/allocation-type.ts";
import { ready } from "../../resources/definition/conditions.ts";
import { Provider } from "../../resources/provider.ts";
import { reconciler, referencesTo, watch } from "../../runtime/reconciler.ts";
import { booksOf } from "../books.ts";

/** Says whether there are providers of what a type asks for. */
export const allocationTypes = reconciler({
  name: "allocation-types",
  for: AllocationType,
  reads: [...bookedKinds],
  watches: [
    watch(
      Provider,
      (_provider, view) => referencesTo(view.all(AllocationType)),
      (now, before) => now?.metadata.generation !== before?.metadata.generation,
    ),
  ],
  reconcile({ spec }, { mirror }) {
    const stock = stockOf(booksOf(mirror));
    return { verdict: spec.parts.map((part) => partProblem(part, stock)).find(Boolean) ?? ready("Ready") };
  },
});
