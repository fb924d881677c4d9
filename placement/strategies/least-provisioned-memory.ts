import { bookedOf, type Strategy } from "./strategy.ts";

export const leastProvisionedMemory: Strategy =
  ({ resources: [memory] }) =>
  (contender) =>
    bookedOf(contender, memory);
