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
  const compare = (a: Entry<T>, b: Entry<T>) =>
    a.penalty - b.penalty ||
    a.score - b.score ||
    freeOf(b.one, main) - freeOf(a.one, main) ||
    (a.one.name < b.one.name ? -1 : 1);
  const entries = contenders.map((one) => ({ one, penalty: penaltyOf(one), score: scoreOf(one) }));
  // One of the first few is nearly always taken, so the others are sorted only on demand.
  for (let taken = 0; taken < 8 && entries.length > 0; taken++) {
    const best = entries.reduce((a, b) => (compare(a, b) <= 0 ? a : b));
    yield best.one;
    entries.splice(entries.indexOf(best), 1);
  }
  for (const { one } of entries.sort(compare)) yield one;
}

interface Entry<T> {
  one: T;
  penalty: number;
  score: number;
}
