import type { Command } from "../rados.ts";

/** What to record of an object, and what to tell Ceph once that is stored. */
export interface Plan<S> {
  status: S;
  commands: Command[];
}

export const deletePool = (pool: string): Command => ({
  prefix: "osd pool delete",
  pool,
  pool2: pool,
  yes_i_really_really_mean_it: true,
});
