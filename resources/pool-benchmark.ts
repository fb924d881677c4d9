import { Mi } from "./values/size.ts";

/** Marks a Volume of the system namespace as scratch, which a node may overwrite to measure its pool. */
export const SCRATCH = "skerry.dev/benchmark-scratch";

export const SCRATCH_BYTES = 256 * Mi;

/** In the order in which they run: the first fills the Volume, so that the reads find data. */
export const WORKLOADS = {
  "sequential-write": { write: true, blockBytes: Mi, depth: 16 },
  "sequential-read": { write: false, blockBytes: Mi, depth: 16 },
  "scattered-write": { write: true, blockBytes: 4096, depth: 16 },
  "scattered-read": { write: false, blockBytes: 4096, depth: 16 },
  "synced-write": { write: true, blockBytes: 4096, depth: 1 },
} as const;

export type Workload = keyof typeof WORKLOADS;

export interface Measure {
  requests: number;
  seconds: number;
}
