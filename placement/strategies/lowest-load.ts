import type { Strategy } from "./strategy.ts";

export const lowestLoad: Strategy = () => (contender) => contender.load;
