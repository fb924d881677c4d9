// The paths under which an API server tells of itself and of the cluster.
import { SYSTEM_NAMESPACE } from "./core/namespace.ts";
import type { Reference } from "./definition/metadata.ts";

/** Its own process. */
export const METRICS_PATH = "/metrics";
/** The stored objects, which are the same on every API server. */
export const CLUSTER_METRICS_PATH = "/metrics/cluster";
/** Prometheus' HTTP service discovery. */
export const TARGETS_PATH = "/metrics/targets";
export const LOG_PATH = "/debug/log";
export const PROFILE_PATH = "/debug/profile";

/** With `?coordinator=NAME`, that coordinator's API server answers these. */
export const OF_ONE_SERVER = [METRICS_PATH, LOG_PATH, PROFILE_PATH];

export const PROFILE_SECONDS = { byDefault: 30, most: 300 };

/** Each sandbox and each build has a VM of a new name in Skerry's own namespace, so their series would have no end. */
export const hasOwnSeries = (vm: Reference): boolean => vm.namespace !== SYSTEM_NAMESPACE;

/** The streams of a Node by which its agent tells the same. */
export const diagnosticStreams = {
  log: { method: "GET", description: "The latest lines of the agent's log." },
  profile: { method: "POST", description: "A CPU profile or a heap snapshot of the agent, for administrators." },
} as const;
