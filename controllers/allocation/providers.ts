import { isDeepStrictEqual } from "node:util";
import { exists, stockOf } from "../../placement/allocation/backers.ts";
import { judgeProvider, totalsOf } from "../../placement/allocation/standing.ts";
import type { Stock } from "../../placement/allocation/stock.ts";
import { bookedKinds } from "../../placement/books.ts";
import { verdictOf, waiting } from "../../resources/definition/conditions.ts";
import { awaits, CLEANUP, isDeleting, type Reference } from "../../resources/definition/metadata.ts";
import { Node } from "../../resources/node.ts";
import { Pool } from "../../resources/pool.ts";
import { AUTOMATIC, type Backing, backingOf, Provider, providerName } from "../../resources/provider.ts";
import { nameRules } from "../../resources/values/names.ts";
import { seconds, sleep } from "../../runtime/clock.ts";
import type { View } from "../../runtime/mirror.ts";
import { recordOutcome } from "../../runtime/outcome.ts";
import { type Outcome, reconciler, watch, whenComeOrGone } from "../../runtime/reconciler.ts";
import { afterBookings, booksOf } from "../books.ts";
import { inTurn } from "../turn.ts";
import { allocationsByProvider } from "./allocations.ts";

/** The statuses follow the books this much later, so that a burst of VMs costs each provider one write. */
const STATUS_DELAY = seconds(1);

const references = (backings: Backing[]): Reference[] => backings.map((one) => ({ name: providerName(one) }));
const poolsOn = (node: Node | undefined) => node?.status.pools?.map(({ name }) => name);

function outcomeFor(provider: Provider, stock: Stock, view: View): Outcome<Provider> {
  const { name } = provider.metadata;
  const branch = stock.tree.get(name);
  if (!branch) return {};
  const status = totalsOf(branch, stock);
  if (!isDeleting(provider)) return { status, verdict: judgeProvider(branch, stock) };
  const holders = new Set(branch.members.flatMap((member) => view.lookup(allocationsByProvider, member.name)));
  if (holders.size === 0) return { release: CLEANUP };
  const message =
    `it takes no new placements, and goes when the Allocations on it and below it (${holders.size}) are released. ` +
    `See: kubectl skerry capacity --by allocation --location ${name}`;
  return { status, verdict: waiting("Deleting", message) };
}

function outdated(view: View): Reference[] {
  const stock = stockOf(booksOf(view));
  return view.all(Provider).flatMap((provider) => {
    const { status, verdict } = outcomeFor(provider, stock, view);
    const { capacity, used } = provider.status;
    return isDeepStrictEqual([status, verdict], [{ capacity, used }, verdictOf(provider)]) ? [] : provider.metadata;
  });
}

/** One that an administrator has given a parent or labels stays, for the day that its Node joins again. */
function isLeftOver({ metadata, spec }: Provider, view: View): boolean {
  const backing = backingOf(metadata.name);
  const untouched = metadata.annotations?.[AUTOMATIC] && !metadata.labels && Object.keys(spec).length === 0;
  return !!untouched && !!backing && !exists(backing, view);
}

export const providers = reconciler({
  name: "providers",
  for: Provider,
  reads: [...bookedKinds],
  watches: [
    watch(
      Node,
      (one) => references([undefined, ...(poolsOn(one) ?? [])].map((pool) => ({ node: one.metadata.name, pool }))),
      (now, before) => whenComeOrGone(now, before) || !isDeepStrictEqual(poolsOn(now), poolsOn(before)),
    ),
    watch(
      Pool,
      ({ metadata: { name: pool } }, view) =>
        references([{ pool }, ...view.all(Node).map(({ metadata }) => ({ pool, node: metadata.name }))]),
      (now, before) => now?.spec.type !== before?.spec.type,
    ),
  ],
  listen(context, enqueue) {
    const { mirror, clock, signal } = context;
    let due = false;
    afterBookings(context, async () => {
      if (due) return;
      due = true;
      await sleep(clock, STATUS_DELAY, signal);
      due = false;
      enqueue(outdated(mirror));
    });
  },
  async reconcile(provider, context) {
    const { mirror } = context;
    const outcome = () => outcomeFor(provider, stockOf(booksOf(mirror)), mirror);
    if (awaits(provider, CLEANUP)) {
      // An Allocation that was decided just before the deletion may still be on its way to the store.
      await inTurn(context, () => recordOutcome(Provider, provider, outcome(), context));
      return {};
    }
    if (isDeleting(provider)) return {};
    if (!isLeftOver(provider, mirror)) return outcome();
    await mirror.delete(Provider, provider);
    return {};
  },
  async absent({ name }, { mirror }) {
    const backing = backingOf(name);
    if (!backing || !exists(backing, mirror) || nameRules.subdomain(name)) return;
    await mirror.create(Provider, { metadata: { name, annotations: { [AUTOMATIC]: "true" } } });
  },
});
