import { stockOf } from "../../placement/allocation/backers.ts";
import { otherCandidates, solve } from "../../placement/allocation/solve.ts";
import type { Stock } from "../../placement/allocation/stock.ts";
import { type Allocation, type Instance, isOver, isSatisfied, sharesOf } from "../../resources/allocation.ts";
import { AllocationType } from "../../resources/allocation-type.ts";
import { Namespace } from "../../resources/core/namespace.ts";
import { isCurrent, isVerdict, ready, stalled, type Verdict } from "../../resources/definition/conditions.ts";
import { isDeleting } from "../../resources/definition/metadata.ts";
import { secondsOf, timestamp } from "../../resources/values/duration.ts";
import { some } from "../../resources/values/lists.ts";
import { type Instant, seconds } from "../../runtime/clock.ts";
import type { View } from "../../runtime/mirror.ts";
import type { Outcome } from "../../runtime/reconciler.ts";
import { access } from "../access.ts";
import { booksOf } from "../books.ts";

type Status = Allocation["status"];

const NOTHING = { instances: undefined, amounts: undefined, candidates: undefined, expiresAt: undefined };

/** What an Allocation holds from now on. Writing this outcome is what books it. */
export function decide(allocation: Allocation, view: View, now: Instant, random: () => number): Outcome<Allocation> {
  const { spec, status } = allocation;
  if (spec.state === "Released") {
    return { status: { ...NOTHING, phase: "Released" }, verdict: ready("Released", "it holds nothing any more") };
  }
  if (isOver(allocation) || endOfHold(allocation, status.placedAt) <= now) {
    const message = "it was not committed in time, and holds nothing any more; delete it, and make a new Allocation";
    return { status: { ...NOTHING, phase: "Expired" }, verdict: stalled("Expired", message) };
  }

  const stock = stockOf(booksOf(view));
  const { refusal, ...granted } = isDeleting(allocation) ? {} : grant(allocation, view, stock, random);
  const instances = granted.instances ?? status.instances;
  if (!instances) return { status: granted, verdict: refusal };

  // Rounded up, so that no hold is shorter than was asked.
  const placedAt = status.placedAt ?? timestamp(now + 999);
  const end = endOfHold(allocation, placedAt);
  const expiresAt = Number.isFinite(end) ? timestamp(end) : undefined;
  const refused = refusal && stalled("ResizeRefused", `it keeps what it had: ${refusal.message}`);
  const commit = expiresAt ? `. Set spec.state to Committed before ${expiresAt}` : "";
  return {
    status: { ...granted, phase: spec.state, placedAt, expiresAt },
    verdict: loss(allocation, stock) ?? refused ?? ready(spec.state, describe(instances) + commit),
    again: expiresAt ? end - now : undefined,
  };
}

const endOfHold = ({ spec }: Allocation, placedAt: string | undefined): Instant =>
  spec.state === "Held" && placedAt
    ? Date.parse(placedAt) + seconds(secondsOf(spec.holdFor))
    : Number.POSITIVE_INFINITY;

/** The fields of the status that change with what is asked for. */
function grant(
  allocation: Allocation,
  view: View,
  stock: Stock,
  random: () => number,
): Partial<Status> & { refusal?: Verdict } {
  const { metadata, spec, status } = allocation;
  const satisfied = isSatisfied(allocation);
  if (satisfied && isCurrent(allocation)) return {};

  const type = access(view, AllocationType, spec.type, metadata.namespace);
  if (isVerdict(type)) return { candidates: undefined, refusal: satisfied ? undefined : type };
  const namespaceLabels = view.get(Namespace, { name: metadata.namespace ?? "" })?.metadata.labels;
  const request = { allocation, type, namespaceLabels };
  const result = (satisfied && status.instances) || solve(request, stock, random);
  const chosen = isVerdict(result) ? (status.instances ?? []) : result;
  // A refusal that is only repeated keeps its candidates. Drawn afresh at random, they would never come to rest.
  const repeated = isVerdict(result) && isCurrent(allocation);
  const candidates = repeated
    ? status.candidates
    : spec.candidates
      ? otherCandidates(request, chosen, stock, random)
      : undefined;
  return isVerdict(result) ? { candidates, refusal: result } : { candidates, instances: result, amounts: spec.amounts };
}

function loss(allocation: Allocation, stock: Stock): Verdict | undefined {
  const lost = sharesOf(allocation).find(({ provider }) => {
    const branch = stock.tree.get(provider);
    return !branch || (branch.backing && !stock.backer(branch));
  });
  return lost && stalled("ProviderLost", `what was behind ${lost.provider} is gone; make a new Allocation`);
}

function describe(instances: Instance[]): string {
  const each = instances.map(({ parts }) =>
    parts
      .map(({ provider, amounts = {}, names = {} }) => {
        const counted = Object.entries(amounts).map(([resource, amount]) => `${resource} ${amount}`);
        const named = Object.entries(names).map(([resource, list]) => `${resource} ${some(list) || "none"}`);
        return `${[...counted, ...named].join(", ")} from ${provider}`;
      })
      .join("; "),
  );
  return each.length > 1 ? `${each.length} instances, of which the first has ${each[0]}` : `it has ${each[0]}`;
}
