import type { Cluster } from "../../resources/cluster.ts";
import { type Acknowledgement, hasLapsed } from "../../resources/health.ts";
import type { Instant } from "../../runtime/clock.ts";
import type { Deduction } from "./score.ts";

/** The acknowledgements that hold for a node or, without one, for the Cluster's own faults. */
export const acknowledgementsFor = (node: string | undefined, cluster: Cluster | undefined, now: Instant) =>
  (cluster?.spec.acknowledgements ?? []).filter((one) => (!one.node || one.node === node) && !hasLapsed(one, now));

export const acknowledge = (deductions: Deduction[], given: Acknowledgement[]): Deduction[] =>
  deductions.map((deduction) => {
    const { name, points } = deduction;
    const acknowledged = given.some(({ fault, upToPoints = points }) => fault === name && points <= upToPoints);
    return { ...deduction, acknowledged };
  });

export const lapseTimes = (given: Acknowledgement[]): Instant[] =>
  given.flatMap(({ until }) => (until ? [Date.parse(until)] : []));
