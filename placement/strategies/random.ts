import type { Strategy } from "./strategy.ts";

export const random: Strategy = (contest) => () => contest.random();
