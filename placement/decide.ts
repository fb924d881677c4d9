import { fullEffort } from "./cover/cover.ts";
import type { Effort } from "./cover/packing.ts";
import { type Applicant, filtersFor, heldOn, refuseAmounts } from "./filters.ts";
import { add, fitsIn, type Host } from "./hosts.ts";
import type { Claim, Decision, Guest, Question, Refusal } from "./model.ts";
import type { Seat } from "./seat.ts";
import { rank } from "./strategies/rank.ts";
import type { Tally } from "./tally.ts";
import { isRequired, partnersOf } from "./ties.ts";

/** The best node that passes the filters and keeps N+1, or each node's reason. */
export function decide(tally: Tally, guest: Guest, question: Question, random: () => number): Decision {
  const { booking, seat } = tally.booked.get(guest.id) ?? {};
  const asked = question.purpose ?? "Start";
  const bookedOn = tally.hosts.find(booking?.node ?? question.lastOn ?? "");
  // A VM that starts while its node is down may take the room that was kept for it, and no more.
  const displaced = asked === "Start" && seat?.host.down && bookedOn?.down && fitsIn(guest.needs, seat.needs);
  const urgent = asked === "Failover" || displaced === true;
  if (urgent || tally.policy.mode !== "Ignore") tally.cover.prepare(urgent);
  const ties = tally.ties.of(guest);
  try {
    const home = asked === "Start" ? bookedOn : undefined;
    const applicant = { guest, eligibility: tally.eligibilityOf(guest), ties, booking, home, company: [], urgent };
    const among = (host: Host) =>
      host.node && (asked === "Start" || host.name !== booking?.node) && (question.among?.(host.name) ?? true);
    const hosts = tally.hosts.all.filter(among);
    const alone = choose(tally, applicant, hosts, question, random);
    const company = "refusals" in alone && asked === "Drain" && seat ? companyOf(seat) : [];
    return company.length > 0 ? choose(tally, { ...applicant, company }, hosts, question, random) : alone;
  } finally {
    tally.ties.drop(ties);
  }
}

/** VMs that must be together can leave a node only one after the other. This is who would follow. */
function companyOf(first: Seat): Seat[] {
  const group = new Set([first]);
  for (const seat of group)
    for (const tie of seat.ties.filter((one) => isRequired(one) && one.rule.together))
      for (const partner of partnersOf(tie))
        if (partner.host === first.host && !partner.guest.neverMoves) group.add(partner);
  return [...group].slice(1);
}

function choose(
  tally: Tally,
  applicant: Applicant & { urgent: boolean },
  hosts: Host[],
  question: Question,
  random: () => number,
): Decision {
  const { guest, booking, home, urgent } = applicant;
  const { refuse, penalty } = filtersFor(tally, applicant, question);
  const { mode, strategy } = tally.policy;
  const enforced = mode === "Enforce" && question.purpose !== "Drain" && !urgent;
  const effort = fullEffort();
  const broken = new Map<Host, string>();
  const keepsCover = (host: Host) => {
    const loss = mode === "Ignore" && !urgent ? undefined : tryOn(tally, applicant, host, urgent, effort);
    if (loss !== undefined) broken.set(host, loss);
    return loss === undefined;
  };

  if (home && hosts.includes(home) && !refuse(home)) {
    const held = heldOn(booking, home);
    if ((held && fitsIn(guest.needs, held)) || keepsCover(home)) return { node: home.name };
  }
  if (enforced || broken.size === 0) {
    const fitting = hosts.filter((host) => host !== home && !refuse(host));
    for (const host of rank(guest.strategy ?? strategy, fitting, { resources: ["memory", "cpus"], random }, penalty))
      if (keepsCover(host)) return { node: host.name };
  }
  const [best] = broken;
  if (best && !enforced) return { node: best[0].name, breaks: best[1] };
  return {
    refusals: new Map(hosts.map((host) => [host.name, refuse(host) ?? { cause: "N+1", loss: broken.get(host) ?? "" }])),
  };
}

/** Seats the VM for a moment, and gives the loss that would then not fit. */
function tryOn(
  tally: Tally,
  { guest, eligibility, ties }: Applicant,
  host: Host,
  urgent: boolean,
  effort: Effort,
): string | undefined {
  const replaces = tally.booked.get(guest.id)?.seat;
  const seat: Seat = {
    guest,
    host,
    needs: guest.needs,
    leaving: undefined,
    failsOver: guest.failsOver === true,
    eligibility,
    ties,
  };
  const swap = (from: Seat | undefined, to: Seat | undefined) => {
    if (from) {
      add(from.host.spare, from.needs);
      tally.ties.show(from, false);
    }
    if (to) {
      add(to.host.spare, to.needs, -1);
      tally.ties.show(to, true);
    }
  };
  swap(replaces, seat);
  const loss = tally.cover.judge({ host, seat, replaces, urgent }, effort);
  swap(seat, replaces);
  return loss;
}

/** Why something other than a VM cannot have this room. What it holds already under its id counts as given back. */
export function refuseClaim(tally: Tally, { id, node, needs, disks = [] }: Claim): Refusal | undefined {
  const host = node === undefined ? undefined : tally.hosts.find(node);
  if (node !== undefined && !host?.node) return { cause: "NotReady", trouble: "it is not in the cluster" };
  const noSpace = tally.space.refuse(disks, host?.node);
  if (noSpace || !host || !needs) return noSpace;
  const before = tally.claims.get(id);
  const held = before?.node === node ? before?.needs : undefined;
  if (held && fitsIn(needs, held)) return undefined;
  const noRoom = refuseAmounts(needs, host, held);
  if (noRoom || tally.policy.mode !== "Enforce") return noRoom;

  tally.cover.prepare(false);
  const growth = { cpus: needs.cpus - (held?.cpus ?? 0), memory: needs.memory - (held?.memory ?? 0) };
  add(host.spare, growth, -1);
  const loss = tally.cover.judge({ host }, fullEffort());
  add(host.spare, growth);
  return loss === undefined ? undefined : { cause: "N+1", loss };
}
