import { isDeepStrictEqual } from "node:util";
import { clipped, type Fault, FULL_SCORE, type Health, MOST_FAULTS, MOST_PAST_FAULTS } from "../../resources/health.ts";
import { timestamp } from "../../resources/values/duration.ts";
import { type Instant, minutes } from "../../runtime/clock.ts";

/** A fault as one look finds it, without its history. */
export type Deduction = Omit<Fault, "firstSeen" | "lastSeen">;

/** Moving `lastSeen` is a write. With a fault on each of 500 nodes, that makes one in two seconds. */
const LAST_SEEN_STEP = minutes(15);
const REMEMBERED = minutes(24 * 60);

const cost = ({ points, acknowledged }: Deduction) => (acknowledged ? 0 : points);
const restamp = ({ lastSeen, unconfirmed }: Fault) => (unconfirmed ? [] : [Date.parse(lastSeen) + LAST_SEEN_STEP]);
const forgottenAt = ({ lastSeen }: Fault) => Date.parse(lastSeen) + REMEMBERED;

/** The instants at which a health changes by the mere passing of time. */
export const dueTimes = ({ faults, pastFaults = [] }: Health): Instant[] => [
  ...faults.flatMap(restamp),
  ...pastFaults.map(forgottenAt),
];

const gist = ({ faults, pastFaults }: Health) => [faults.map((fault) => ({ ...fault, lastSeen: "" })), pastFaults];

/** The score and the history that follow from these deductions. Where nothing is new, it is the previous one. */
export function score(deductions: Deduction[], previous: Health | undefined, now: Instant): Health {
  const known = [...(previous?.faults ?? []), ...(previous?.pastFaults ?? [])];
  const faults = deductions
    .toSorted((a, b) => cost(b) - cost(a) || a.name.localeCompare(b.name))
    .slice(0, MOST_FAULTS)
    .map(({ name, points, message, acknowledged, unconfirmed }): Fault => {
      const old = known.find((fault) => fault.name === name);
      return {
        name,
        points,
        message: clipped(message),
        firstSeen: old?.firstSeen ?? timestamp(now),
        lastSeen: old?.unconfirmed && unconfirmed ? old.lastSeen : timestamp(now),
        ...(acknowledged && { acknowledged }),
        ...(unconfirmed && { unconfirmed }),
      };
    });
  const ended = (previous?.faults ?? []).map(({ acknowledged: _acknowledged, unconfirmed, ...fault }) =>
    unconfirmed ? fault : { ...fault, lastSeen: timestamp(now) },
  );
  const pastFaults = [...ended, ...(previous?.pastFaults ?? [])]
    .filter((past) => forgottenAt(past) > now && !faults.some(({ name }) => name === past.name))
    .slice(0, MOST_PAST_FAULTS);
  const health = {
    score: Math.max(FULL_SCORE - faults.reduce((sum, fault) => sum + cost(fault), 0), 0),
    faults,
    ...(pastFaults.length > 0 && { pastFaults }),
  };
  const stands =
    previous && isDeepStrictEqual(gist(previous), gist(health)) && dueTimes(previous).every((at) => at > now);
  return stands ? { ...health, faults: previous.faults } : health;
}
