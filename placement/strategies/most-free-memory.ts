import { freeOf, type Strategy } from "./strategy.ts";

export const mostFreeMemory: Strategy =
  ({ resources: [memory] }) =>
  (contender) =>
    -freeOf(contender, memory);
