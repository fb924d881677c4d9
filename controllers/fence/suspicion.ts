import type { Cluster } from "../../resources/cluster.ts";
import { fencingOf } from "../../resources/cluster.ts";
import { findCondition } from "../../resources/definition/conditions.ts";
import { FENCED } from "../../resources/fencing.ts";
import { LONGEST_GAP } from "../../resources/heartbeat.ts";
import type { Node } from "../../resources/node.ts";
import { secondsOf } from "../../resources/values/duration.ts";
import { type Duration, minutes, seconds } from "../../runtime/clock.ts";
import { isSilent, type Sighting } from "../node/lookout.ts";
import type { Power } from "./inquiries.ts";
import type { Door } from "./knock.ts";

export const CLEAN_STOP = "CleanStop";
/** After a power cut some servers take minutes longer to boot than the coordinators. */
const BOOT_TIME = minutes(5);

export const graceOf = (cluster: Cluster | undefined): Duration => seconds(secondsOf(fencingOf(cluster).grace));

/** The Node remembers it for coordinators that have started since. */
export const hasLeft = (node: Node, sighting: Sighting): boolean =>
  sighting.leaving === true || (isSilent(sighting) && findCondition(node, FENCED)?.reason === CLEAN_STOP);

/** Of the nodes that should be heard: how many are, and how many have been for a whole grace. */
export interface Crowd {
  expected: number;
  heard: number;
  steady: number;
}

export function crowdOf(nodes: Node[], sightings: ReadonlyMap<string, Sighting>, grace: Duration): Crowd {
  const expected = nodes.flatMap((node) => {
    const sighting = sightings.get(node.metadata.name);
    const excused =
      !sighting || !node.status.endpoint || (isSilent(sighting) && (node.status.bar || hasLeft(node, sighting)));
    return excused ? [] : sighting;
  });
  const heard = expected.filter(({ silentFor, unheard }) => !unheard && silentFor <= LONGEST_GAP);
  const steady = heard.filter(({ steadyFor, silentFor }) => steadyFor + silentFor >= grace);
  return { expected: expected.length, heard: heard.length, steady: steady.length };
}

export const isMassSilence = ({ expected, heard }: Crowd): boolean => expected - heard > 1 && heard * 2 <= expected;

export const MANY_SILENT =
  "half or more of the nodes fell silent together, which points to the network or to the primary itself";

export interface Suspect {
  node: Node;
  sighting: Sighting;
  cluster: Cluster | undefined;
  isPrimary: boolean;
  crowd: Crowd;
  /** These two ask, and give the last answer. */
  power(): Power | undefined;
  door(): Door | undefined;
}

/** Either why the node is not fenced, or why it is to be. */
export type Finding = { reason: string; message: string; fence?: true };

const byHand = (node: Node) => `To fence it all the same: kubectl skerry fence ${node.metadata.name}`;

/** What is to be done about a silent node that has no Fence. */
export function judgeSilence(suspect: Suspect): Finding {
  const { node, sighting, cluster, crowd } = suspect;
  const spare = (reason: string, why: string) => ({ reason, message: `It is not fenced: ${why}. ${byHand(node)}` });
  if (!node.status.endpoint) return { reason: "NoAgent", message: "It has never had an agent" };
  if (hasLeft(node, sighting)) return spare(CLEAN_STOP, "Skerry was stopped there, which leaves guests running");
  if (cluster?.spec.maintenance) return spare("Maintenance", "the cluster is in maintenance mode");
  if (suspect.isPrimary) return spare("NodeAlive", "it is the primary, and so it lives");

  const grace = graceOf(cluster);
  const isDue = sighting.silentFor >= grace;
  const wait = { reason: "Grace", message: `It is fenced when it has been silent for ${grace / 1000} s` };
  const hold = isDue ? spare("ManySilent", MANY_SILENT) : wait;
  if (isMassSilence(crowd)) return hold;

  const door = suspect.door();
  if (door === "Answers") return spare("NodeAlive", "its agent answers, so only its heartbeats are lost");
  if (door === "Refuses") return spare("NodeAlive", "the server answers, and only Skerry is not running there");
  const power = suspect.power();
  const reading = power && "power" in power ? power.power : undefined;
  if (reading === "Off") return { reason: "PoweredOff", message: "it is silent, and its BMC reads off", fence: true };
  if (!isDue || !door) return wait;
  // One of two nodes has no witness but the other's BMC to show that it is not the one that is cut off.
  if (crowd.steady * 2 + (reading && crowd.expected === 2 ? 1 : 0) <= crowd.expected) return hold;
  if (sighting.unheard && sighting.silentFor < BOOT_TIME && (reading || !power)) {
    return spare(
      "Booting",
      `it is on, and has ${BOOT_TIME / 60_000} minutes to boot, as the coordinators have just started`,
    );
  }
  return { reason: "GraceOver", message: `it has been silent for ${grace / 1000} s`, fence: true };
}
