import type { Command } from "../rados.ts";

/** What to record of an object, and what to tell Ceph once that is stored. */
export interface Plan<S> {
  status: S;
  commands: Command[];
}
