import type { Cluster } from "../../resources/cluster.ts";
import { verdictOf } from "../../resources/definition/conditions.ts";
import { isDeleting } from "../../resources/definition/metadata.ts";
import { FULL_SCORE } from "../../resources/health.ts";
import { checksOn, type HealthCheck } from "../../resources/health-check.ts";
import type { Node } from "../../resources/node.ts";
import type { OSD } from "../../resources/osd.ts";
import type { VirtualMachine } from "../../resources/virtual-machine.ts";
import type { Instant } from "../../runtime/clock.ts";
import { namesOf } from "../reports.ts";
import { acknowledge, acknowledgementsFor, lapseTimes } from "./acknowledge.ts";
import { checkDeductions, isDown, readingOf } from "./checks.ts";
import { type Deduction, dueTimes, score } from "./score.ts";
import { GRACE, graceTimes, vmDeductions } from "./vms.ts";

export interface NodeFacts {
  node: Node;
  cluster: Cluster | undefined;
  declared: HealthCheck[];
  /** Those on the node. VMs that are Ready may be left out. */
  vms: VirtualMachine[];
  osds: OSD[];
}

function ofStanding(node: Node): Deduction[] {
  const down = { name: "node-down", points: FULL_SCORE, message: verdictOf(node).message };
  const message = `it is cordoned. To end that: kubectl skerry ready ${node.metadata.name}`;
  return [
    ...(isDown(node) ? [down] : []),
    ...(node.spec.unschedulable ? [{ name: "node-drained", points: 10, message }] : []),
  ];
}

function ofOsds(osds: OSD[]): Deduction[] {
  const deduct = (state: string, field: "up" | "in", each: number): Deduction[] => {
    const found = osds.filter((osd) => !isDeleting(osd) && osd.status.ceph?.[field] === false);
    const message = `${state} in Ceph: ${namesOf(found)}. See: kubectl skerry storage`;
    return found.length > 0 ? [{ name: `osd-${state}`, points: each * Math.min(found.length, 3), message }] : [];
  };
  return [...deduct("down", "up", 20), ...deduct("out", "in", 10)];
}

/** A node's health, and the instants at which to judge it again. */
export function judgeNode({ node, cluster, declared, vms, osds }: NodeFacts, now: Instant) {
  const { metadata, status } = node;
  // A Node is stored before its agent starts, and that first silence is no fault.
  const expectedBy = Date.parse(metadata.creationTimestamp) + GRACE;
  if (!status.health && (!status.endpoint || isDown(node)) && now < expectedBy) {
    return { health: undefined, due: [expectedBy] };
  }

  const readings = checksOn(node, declared).flatMap((check) => {
    const reading = readingOf(check, node, cluster);
    return reading ? [{ check, reading }] : [];
  });
  const deductions = [
    ...ofStanding(node),
    ...vmDeductions("vm-not-as-declared", "not as declared", vms, now),
    ...ofOsds(osds),
    ...readings.flatMap(({ check, reading }) => checkDeductions(check, reading, status.health?.faults ?? [])),
  ];
  const given = acknowledgementsFor(metadata.name, cluster, now);
  const health = {
    ...score(acknowledge(deductions, given), status.health, now),
    checks: readings.map(({ check, reading }) => ({ name: check.name, ...reading })),
  };
  return { health, due: [...dueTimes(health), ...lapseTimes(given), ...graceTimes(vms)] };
}
