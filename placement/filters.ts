import { type Eligibility, refuseKind, repels } from "./eligibility.ts";
import { add, fitsIn, type Host } from "./hosts.ts";
import type { Amounts, Booking, Guest, Question, Refusal } from "./model.ts";
import type { Seat } from "./seat.ts";
import type { Tally } from "./tally.ts";
import { isRequired, partnersOf, type Tie, Whereabouts } from "./ties.ts";

const NOTHING: Amounts = { cpus: 0, memory: 0 };
/** More than any number of preferred rules that are not met. */
const SHUNNED = 1e9;

/** What is `held` there already is given back first, and is kept even on a node that is overbooked. */
export function refuseAmounts(needs: Amounts, { free }: Host, held: Amounts = NOTHING): Refusal | undefined {
  const memory = held.memory + Math.max(0, free.memory);
  if (needs.memory > memory) return { cause: "Memory", needed: needs.memory, free: memory };
  const cpus = held.cpus + Math.max(0, free.cpus);
  return needs.cpus > cpus ? { cause: "CPUs", needed: needs.cpus, free: cpus } : undefined;
}

export const heldOn = (booking: Booking | undefined, { name }: Host): Amounts | undefined =>
  booking?.node === name ? booking.needs : booking?.arriving?.node === name ? booking.arriving.needs : undefined;

/** One VM that looks for a node. */
export interface Applicant {
  guest: Guest;
  eligibility: Eligibility;
  ties: Tie[];
  booking: Booking | undefined;
  /** Where it may stay, whatever the cordons and taints. */
  home: Host | undefined;
  /** Partners that leave its node with it. They do not hold it back, but the target must be able to take them too. */
  company: Seat[];
}

/** All filters but N+1, and how much a node goes against the VM's wishes. */
export function filtersFor(tally: Tally, applicant: Applicant, { purpose = "Start", lacks, cannotTakeOver }: Question) {
  const { guest, eligibility, ties, booking, home, company } = applicant;
  const locate = (tie: Tie) => {
    const where = new Whereabouts(tie);
    for (const partner of partnersOf(tie)) {
      if (partner.guest.id === guest.id || company.includes(partner)) continue;
      // A node that is down may come back with its VMs running. Only a failover takes them to be gone.
      for (const host of tie.rule.together ? [partner.host] : [partner.host, partner.leaving])
        if (host && !(host.down && purpose === "Failover")) where.note(partner, host);
    }
    return where;
  };
  const required = [...ties, ...company.flatMap((seat) => seat.ties)].filter(isRequired).map(locate);
  const preferred = ties.filter((tie) => !isRequired(tie)).map(locate);
  const pins = purpose === "Move" || purpose === "Drain" ? [] : (guest.pins ?? []);
  const disks = [guest, ...company.map((seat) => seat.guest)].flatMap((one) => one.disks ?? []);
  const [shared, local] = [disks.filter((disk) => disk.shared), disks.filter((disk) => !disk.shared)];
  const noSharedSpace = tally.space.refuse(shared, undefined);
  const needs = { cpus: guest.needs.cpus, memory: guest.needs.memory };
  for (const seat of company) add(needs, seat.needs);

  function refuseRules(host: Host): Refusal | undefined {
    for (const where of required) {
      const refusal = where.refuse(host);
      if (refusal) return refusal;
    }
    return undefined;
  }

  function refuse(host: Host): Refusal | undefined {
    const { node, name } = host;
    if (!node) return { cause: "NotReady", trouble: "it is not in the cluster" };
    for (const pin of pins) if (pin.node !== name) return { cause: "Pinned", ...pin };
    let refusal = eligibility.admits(host) ? undefined : refuseKind(node, guest, host === home);
    for (const seat of company) refusal ??= refuseKind(node, seat.guest, false);
    if (refusal) return refusal;
    const lacking = lacks?.(name);
    if (lacking) return { cause: "Lacks", what: lacking };
    const what = cannotTakeOver?.(name);
    if (what) return { cause: "Incompatible", what };
    return (
      refuseRules(host) ??
      (fitsIn(needs, host.free) ? undefined : refuseAmounts(needs, host, heldOn(booking, host))) ??
      noSharedSpace ??
      (local.length > 0 ? tally.space.refuse(local, node) : undefined)
    );
  }

  function penalty(host: Host): number {
    let sum = host.node && repels(host.node, guest, "PreferNoSchedule") ? SHUNNED : 0;
    for (const where of preferred) sum += where.clashes(host);
    return sum;
  }
  return { refuse, refuseRules, penalty };
}
