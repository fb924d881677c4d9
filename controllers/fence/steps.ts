import type { Cluster } from "../../resources/cluster.ts";
import { ready, type Verdict, waiting } from "../../resources/definition/conditions.ts";
import type { Fence } from "../../resources/fence.ts";
import type { Node } from "../../resources/node.ts";
import type { VirtualMachineInstance } from "../../resources/virtual-machine-instance.ts";
import type { Duration, Instant } from "../../runtime/clock.ts";
import type { View } from "../../runtime/mirror.ts";
import type { Sighting } from "../node/lookout.ts";
import type { BmcProblem } from "./access.ts";
import type { Power } from "./inquiries.ts";
import type { Door } from "./knock.ts";

/** All that a Fence's next step follows from. */
export interface Case {
  fence: Fence;
  node: Node;
  cluster: Cluster | undefined;
  view: View;
  sighting: Sighting;
  isPrimary: boolean;
  now: Instant;
  /** By when the bar was on the Node, on the clock of `Power.askedAt`. */
  barredAt: Duration;
  /** These ask, and give the last answer. */
  power(): Power | undefined;
  door(): Door | undefined;
}

export interface Report {
  step: "Report";
  status?: Partial<Fence["status"]>;
  verdict?: Verdict;
}

export type Step =
  | Report
  /** `next` says how the Fence stands, given what became of the last such command. */
  | { step: "Switch"; power: "On" | "Off"; next(answer: "Accepted" | BmcProblem | undefined): Report }
  | { step: "EndRuns"; instances: VirtualMachineInstance[] }
  | { step: "HandOver"; to: string }
  | { step: "Cordon"; next: Report };

export const report = (verdict?: Verdict, status?: Report["status"]): Report => ({ step: "Report", verdict, status });

export const stepOf = ({ status }: Fence, step: string) => status.timeline.find((one) => one.step === step);

/** Adds to the timeline. A later step follows only once this one is stored. */
export function record(
  { fence, now }: Pick<Case, "fence" | "now">,
  [step, message]: [string, string],
  status: Report["status"] = {},
  verdict?: Verdict,
): Report {
  const entry = stepOf(fence, step) ? [] : [{ time: new Date(now).toISOString(), step, message }];
  return report(verdict, { ...status, timeline: [...fence.status.timeline, ...entry] });
}

export const callOff = (known: Pick<Case, "fence" | "now">, reason: string, why: string): Report =>
  record(known, ["CalledOff", why], { phase: "CalledOff" }, ready(reason, `it was called off: ${why}`));

/** Undefined once nothing of the Fence is left on the blocklist. */
export function liftBlock({ status: { storage, ceph } }: Fence): Report | undefined {
  if (!storage?.blocklist || (storage.blocklist === "Remove" && ceph?.unblocked)) return undefined;
  const message = `waiting for Ceph to take it off the blocklist${ceph?.problem ? `: ${ceph.problem}` : ""}`;
  return report(waiting("Unblocking", message), { storage: { ...storage, blocklist: "Remove" } });
}
