import type { Strategy } from "./strategy.ts";

export const fewestVMs: Strategy = () => (contender) => contender.count;
