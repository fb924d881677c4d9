import type { STRATEGIES } from "../../resources/placement.ts";

export type StrategyName = (typeof STRATEGIES)[number];

/** Anything that can be chosen: a node, or a provider of other resources. */
export interface Contender {
  name: string;
  /** By resource. */
  capacity: Readonly<Record<string, number>>;
  free: Readonly<Record<string, number>>;
  /** How many things it holds. */
  count: number;
  load: number;
}

export interface Contest {
  /** The resources that are asked for. The first stands in for memory in the strategies that go by memory. */
  resources: readonly [string, ...string[]];
  /** From 0 up to 1. */
  random: () => number;
}

/** Gives a score to each of the contenders that fit. The lowest wins. */
export type Strategy = (contest: Contest, peers: readonly Contender[]) => (contender: Contender) => number;

export const freeOf = ({ free }: Contender, resource: string): number => free[resource] ?? 0;

export const bookedOf = (contender: Contender, resource: string): number =>
  (contender.capacity[resource] ?? 0) - freeOf(contender, resource);
