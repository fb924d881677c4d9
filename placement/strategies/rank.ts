import { biggestOutlier } from "./biggest-outlier.ts";
import { fewestCPUs } from "./fewest-cpus.ts";
import { fewestVMs } from "./fewest-vms.ts";
import { leastProvisionedMemory } from "./least-provisioned-memory.ts";
import { lowestLoad } from "./lowest-load.ts";
import { mostFreeMemory } from "./most-free-memory.ts";
import { pack } from "./pack.ts";
import { random } from "./random.ts";
import { type Contender, type Contest, freeOf, type Strategy, type StrategyName } from "./strategy.ts";

const STRATEGIES: Record<StrategyName, Strategy> = {
  MostFreeMemory: mostFreeMemory,
  LeastProvisionedMemory: leastProvisionedMemory,
  FewestCPUs: fewestCPUs,
  FewestVMs: fewestVMs,
  LowestLoad: lowestLoad,
  Pack: pack,
  Random: random,
  BiggestOutlier: biggestOutlier,
};

/** The contenders, best first: by the lowest penalty, then by the strategy, then by the most free, then by name. */
export function* rank<T extends Contender>(
  strategy: StrategyName,
  contenders: readonly T[],
  contest: Contest,
  penaltyOf: (contender: T) => number = () => 0,
): Generator<T> {
  if (contenders.length === 0) return;
  const scoreOf = STRATEGIES[strategy](contest, contenders);
  const [main] = contest.resources;
  const entries = contenders.map((one) => ({ one, penalty: penaltyOf(one), score: scoreOf(one) }));
  type Entry = (typeof entries)[number];
  const compare = (a: Entry, b: Entry) =>
    a.penalty - b.penalty ||
    a.score - b.score ||
    freeOf(b.one, main) - freeOf(a.one, main) ||
    (a.one.name < b.one.name ? -1 : 1);
  // The first is nearly always taken, so the others are sorted only on demand.
  const best = entries.reduce((a, b) => (compare(a, b) <= 0 ? a : b));
  yield best.one;
  for (const entry of entries.sort(compare)) if (entry !== best) yield entry.one;
}
