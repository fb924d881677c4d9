import { isDeleting } from "../../resources/definition/metadata.ts";
import type { Arrival, Departure } from "../../resources/transfer.ts";
import { bytesOf } from "../../resources/values/size.ts";
import {
  departureReport,
  hasEnded,
  isCalledOff,
  type StopReason,
  type VirtualMachineInstance,
} from "../../resources/virtual-machine-instance.ts";
import { type Instant, seconds } from "../../runtime/clock.ts";
import type { Observed } from "./observe.ts";

type Instance = VirtualMachineInstance;

export type Step =
  /** Its domain belongs to another run, or is between two states. */
  | { step: "Wait" }
  | { step: "Start" }
  /** It is on its way from another node, whose agent does the work. */
  | { step: "Receive"; arrival: Arrival; domain: Observed | undefined }
  | { step: "Depart"; departure: Departure; off: boolean }
  /** Keep a running domain as its instance declares it. */
  | { step: "Tend"; domain: Observed }
  | { step: "Pause" | "Resume" | "PowerOff" | "Undefine" }
  | { step: "PressPowerButton"; deadline: Instant }
  | { step: "End"; reason: StopReason }
  /** The run has ended, and its domain is gone. */
  | { step: "Rest" | "Clear" };

const CAUSES: Partial<Record<Observed["reason"], StopReason>> = {
  shutdown: "GuestShutdown",
  crashed: "Crashed",
  destroyed: "Destroyed",
};

/** The next step for one run. `runs` are all the instances that share its domain, itself included. */
export function decide(want: Instance, have: Observed | undefined, runs: Instance[], now: Instant): Step {
  const domain = have && ownerOf(have, runs)?.metadata.uid === want.metadata.uid ? have : undefined;
  const active = domain !== undefined && domain.state !== "ShutOff";

  if (want.spec.fenced) {
    if (domain) return { step: active ? "PowerOff" : "Undefine" };
    return want.status.phase === "Stopped" ? { step: "Rest" } : { step: "End", reason: "Fenced" };
  }

  const { arrival, departure } = want.spec;
  if (arrival?.stage === "Receiving") return { step: "Receive", arrival, domain };
  const { phase: outcome = "Sending", accepted } = departureReport(want) ?? {};
  // Where only disks move, the guest is shut down between the other node's yes and the copying.
  const free = departure?.live || departure?.stage !== "Sending" || !accepted || (hasEnded(want) && !domain);
  if (departure && outcome === "Sending" && free) return { step: "Depart", departure, off: hasEnded(want) && !domain };

  const gone = departure?.stage === "Left" || outcome === "Sent";
  if (hasEnded(want) || gone || arrival?.stage === "Abandoned") {
    // Its disks may be another run's by now.
    if (active) return { step: "PowerOff" };
    if (!hasEnded(want)) return { step: "End", reason: gone ? "Migrated" : "Requested" };
    // The controller has to see how a departure ended.
    const done = isDeleting(want) && (!departure || departure.stage === "Left");
    return { step: domain ? "Undefine" : done ? "Clear" : "Rest" };
  }
  if (active) return whileActive(want, domain, now);

  if (arrival?.endedBy) return { step: "End", reason: arrival.endedBy };
  if (isCalledOff(want)) return { step: "End", reason: "Requested" };
  if (want.status.stoppingSince) return { step: "End", reason: "Altered" };
  // libvirt's reason shows that a guest has run even where the agent died before it could record the start.
  const cause = domain && (want.status.startedAt || domain.mark === want.metadata.uid) && CAUSES[domain.reason];
  if (cause) return { step: "End", reason: cause };
  if (want.status.startedAt || arrival) return { step: "End", reason: "Lost" };
  // A new definition would inherit the old domain's reason for being off.
  if (domain && domain.mark !== want.metadata.uid) return { step: "Undefine" };
  return { step: have && !domain ? "Wait" : "Start" };
}

/** The run that a domain is marked with. Where that is gone, the latest takes the domain over, running or not. */
function ownerOf(domain: Observed, runs: Instance[]): Instance | undefined {
  return (
    runs.find(({ metadata }) => metadata.uid === domain.mark) ?? runs.toSorted((a, b) => b.spec.run - a.spec.run)[0]
  );
}

function whileActive(want: Instance, domain: Observed, now: Instant): Step {
  const { machine, state, gracePeriodSeconds } = want.spec;
  const { stoppingSince } = want.status;
  const altered = domain.memoryBytes !== bytesOf(machine.memory) || domain.cpus !== machine.cpus;
  const passing =
    domain.state === "ShuttingDown" || domain.reason === "starting-up" || domain.reason === "shutting-down";

  if (isCalledOff(want) || altered || stoppingSince) {
    const deadline = (stoppingSince ? Date.parse(stoppingSince) : now) + seconds(gracePeriodSeconds);
    if (now >= deadline) return { step: "PowerOff" };
    if (passing) return { step: "Wait" };
    if (domain.state === "Paused" && domain.reason === "user") return { step: "Resume" };
    // A guest that is still booting misses the power button, so it is pressed on every pass.
    return { step: "PressPowerButton", deadline };
  }
  if (passing || domain.state === "Crashed") return { step: "Wait" };
  if (state === "Paused" && domain.state === "Running") return { step: "Pause" };
  if (state === "Running" && domain.state === "Paused" && ["user", "unknown"].includes(domain.reason))
    return { step: "Resume" };
  return { step: "Tend", domain };
}
