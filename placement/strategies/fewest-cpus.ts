import { bookedOf, type Strategy } from "./strategy.ts";

export const fewestCPUs: Strategy = () => (contender) => bookedOf(contender, "cpus");
