import { cpus, loadavg } from "node:os";
import { passing } from "../../resources/health.ts";
import { grade, type Probe } from "./probe.ts";

/** Over a quarter of an hour, so that many guests may boot at once. */
export const load: Probe = async (occasion) => {
  const [, , average = 0] = loadavg();
  const over = (limit: number) => `the load over 15 minutes has reached ${limit} for each CPU`;
  return grade(average / Math.max(cpus().length, 1), occasion, over) ?? passing("the CPUs keep up");
};
