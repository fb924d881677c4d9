// Heartbeats are held in each API server's memory, and never stored.
import type { Static } from "@sinclair/typebox";
import { flag, group, integer, optional, text } from "./definition/fields.ts";
import type { WatchdogSettings } from "./fencing.ts";

/** The subresource of a Node to which its heartbeats are posted. */
export const HEARTBEAT = "heartbeat";
/** Where an API server tells what it has heard. */
export const HEARINGS_PATH = "/heartbeats";

/** Milliseconds between two heartbeats of a node that is heard steadily. */
export const LONGEST_GAP = 3000;

export const heartbeat = group("A sign of life from a node.", {
  agentSilentFor: optional(integer("Milliseconds since its agent last said that it follows the API. Left out: 0.")),
  leaving: optional(flag("Skerry is being stopped there, and its guests run on.")),
  watchdogProblem: optional(text("Why its watchdog is not armed.", { maxLength: 500 })),
});
export type Heartbeat = Static<typeof heartbeat>;

export interface HeartbeatAnswer {
  watchdog?: WatchdogSettings | undefined;
}

/** What one API server has heard of a node. Times are in milliseconds for which that server was awake. */
export interface Hearing extends Heartbeat {
  silentFor: number;
  /** From the end of its last gap to its last heartbeat. */
  steadyFor: number;
}

export interface Hearings {
  /** A node that is not listed has been silent for this long. */
  listeningFor: number;
  nodes: Record<string, Hearing>;
}
