import { freeOf, type Strategy } from "./strategy.ts";

/** Whose free capacity stands furthest above the mean of its peers, in standard deviations summed over the resources. */
export const biggestOutlier: Strategy = ({ resources }, peers) => {
  const meanOf = (values: number[]) => values.reduce((sum, value) => sum + value, 0) / values.length;
  const spreads = resources.map((resource) => {
    const free = peers.map((peer) => freeOf(peer, resource));
    const mean = meanOf(free);
    return { resource, mean, deviation: Math.sqrt(meanOf(free.map((value) => (value - mean) ** 2))) || 1 };
  });
  return (contender) =>
    spreads.reduce((sum, { resource, mean, deviation }) => sum - (freeOf(contender, resource) - mean) / deviation, 0);
};
