import { bookedKinds } from "../../placement/books.ts";
import { Allocation, isOver, sharesOf } from "../../resources/allocation.ts";
import { AllocationType } from "../../resources/allocation-type.ts";
import { Namespace } from "../../resources/core/namespace.ts";
import { verdictOf } from "../../resources/definition/conditions.ts";
import { Node } from "../../resources/node.ts";
import { Pool } from "../../resources/pool.ts";
import { Provider } from "../../resources/provider.ts";
import { indexBy } from "../../runtime/informer.ts";
import type { View } from "../../runtime/mirror.ts";
import { recordOutcome } from "../../runtime/outcome.ts";
import { reconciler, referencesTo, watch, whenComeOrGone, whenGone } from "../../runtime/reconciler.ts";
import { afterBookings } from "../books.ts";
import { inTurn } from "../turn.ts";
import { decide } from "./decide.ts";

export const allocationsByProvider = indexBy(Allocation, (one) => sharesOf(one).map(({ provider }) => provider));

const allocationsByWaiting = indexBy(Allocation, (one) =>
  isOver(one) || verdictOf(one).state === "Ready" ? [] : ["waiting"],
);

/** The oldest first. */
const thoseWaiting = (view: View) =>
  referencesTo(
    view
      .lookup(allocationsByWaiting, "waiting")
      .sort((a, b) => Date.parse(a.metadata.creationTimestamp) - Date.parse(b.metadata.creationTimestamp)),
  );

const all = (_changed: unknown, view: View) => referencesTo(view.all(Allocation));

export const allocations = reconciler({
  name: "allocations",
  for: Allocation,
  reads: [...bookedKinds],
  watches: [
    ...[AllocationType, Namespace, Pool].map((kind) => ({
      kind,
      affects: (_changed: unknown, view: View) => thoseWaiting(view),
    })),
    watch(
      Provider,
      ({ metadata }, view) => referencesTo(view.lookup(allocationsByProvider, metadata.name)),
      whenComeOrGone,
    ),
    watch(Node, all, whenGone),
    watch(Pool, all, whenGone),
  ],
  listen: (context, enqueue) => afterBookings(context, (opened) => opened && enqueue(thoseWaiting(context.mirror))),
  reconcile: ({ metadata }, context) =>
    inTurn(context, async () => {
      const { mirror, clock } = context;
      const allocation = mirror.get(Allocation, metadata);
      if (!allocation) return {};
      const outcome = decide(allocation, mirror, clock.now(), Math.random);
      await recordOutcome(Allocation, allocation, outcome, context);
      return { again: outcome.again };
    }),
});
