import { freeOf, type Strategy } from "./strategy.ts";

/** The tightest fit, which leaves the others empty for as long as it can. */
export const pack: Strategy =
  ({ resources: [memory] }) =>
  (contender) =>
    freeOf(contender, memory);
