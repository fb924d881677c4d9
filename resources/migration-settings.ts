import type { Static } from "@sinclair/typebox";
import { duration, flag, group, integer, optional, size } from "./definition/fields.ts";

export const MIGRATION_DEFAULTS = { parallel: 16, parallelPerNode: 2, autoConverge: true, deadline: "1h" };

export const BANDWIDTH = "The most that one move sends in a second, such as 100Mi";
export const DEADLINE = "How long a move may copy before it is given up, with the VM where it was";

/** The part of the Cluster's spec that limits moves. */
export const migrationSettings = group(
  "Limits on moving VMs between nodes.",
  {
    parallel: integer("How many moves may be under way in the cluster.", {
      minimum: 1,
      default: MIGRATION_DEFAULTS.parallel,
    }),
    parallelPerNode: integer("How many moves one node may take part in.", {
      minimum: 1,
      maximum: 4,
      default: MIGRATION_DEFAULTS.parallelPerNode,
    }),
    bandwidth: optional(size(`${BANDWIDTH}. Left out: no limit.`)),
    autoConverge: flag("Slows a guest's CPUs while it changes its memory faster than that is copied.", {
      default: MIGRATION_DEFAULTS.autoConverge,
    }),
    deadline: duration(`${DEADLINE}.`, { default: MIGRATION_DEFAULTS.deadline }),
  },
  { default: {} },
);
export type MigrationSettings = Static<typeof migrationSettings>;
