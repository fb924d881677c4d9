import type { BuiltInCheck, Probed } from "../../resources/built-in-checks.ts";
import type { Cluster } from "../../resources/cluster.ts";
import { findCondition, verdictOf } from "../../resources/definition/conditions.ts";
import { FENCEABLE } from "../../resources/fencing.ts";
import { type Fault, failing, passing, type Reading, unknown, warning } from "../../resources/health.ts";
import type { Check } from "../../resources/health-check.ts";
import type { Node } from "../../resources/node.ts";
import type { Deduction } from "./score.ts";

/** The reasons of a Node that is not Ready though its agent speaks, or has not yet been asked to. */
const ALIVE = ["New", "Starting", "CannotRunGuests"];

export function isDown(node: Node): boolean {
  const { state, reason } = verdictOf(node);
  return state !== "Ready" && !ALIVE.includes(reason);
}

const SILENT = unknown("the node is down");
const NO_BMC = unknown("no BMC is declared in the Node's spec.bmc");

function bmc(node: Node): Reading {
  if (!node.spec.bmc) return NO_BMC;
  const { status, reason, message = "" } = findCondition(node, FENCEABLE) ?? {};
  // These two date from before the BMC was declared.
  if (!status || reason === "StorageOnly" || reason === "NoMeans") return unknown("the BMC has not been asked yet");
  if (status === "Unknown") return unknown(message);
  return status === "True" ? passing("the BMC answers") : failing(message);
}

function etcd({ metadata: { name }, spec }: Node, cluster: Cluster | undefined): Reading | undefined {
  if (spec.role !== "Coordinator") return undefined;
  const seat = cluster?.status.coordinators?.find((coordinator) => coordinator.name === name);
  if (!seat) return unknown("it has not joined as a coordinator yet");
  if (!seat.etcd) return unknown("etcd is external, and Skerry does not look at its members");
  if (seat.etcd === "Voting") return passing("its etcd votes");
  if (seat.etcd === "Joining") return warning("its etcd is catching up, and has no vote yet");
  return failing(`its etcd does not answer the primary; see Skerry's log on ${name}`);
}

function libvirt(node: Node): Reading {
  const { problem, versions } = node.status;
  if (isDown(node)) return SILENT;
  if (problem) return failing(problem);
  return versions ? passing(`libvirt ${versions.libvirt} answers`) : unknown("its agent has not reported yet");
}

/** These need no run, because Skerry watches their subjects anyway. Undefined: it does not apply to the node. */
const DERIVED = new Map(
  Object.entries({ bmc, etcd, libvirt } satisfies Record<Exclude<BuiltInCheck, Probed>, unknown>),
);

export function readingOf({ name }: Check, node: Node, cluster: Cluster | undefined): Reading | undefined {
  const derive = DERIVED.get(name);
  if (derive) return derive(node, cluster);
  if (isDown(node)) return SILENT;
  return node.status.checkResults?.find((result) => result.name === name) ?? unknown("it has not run yet");
}

/** A dying disk can hang its check, so Unknown ends no fault. */
export function checkDeductions(check: Check, reading: Reading, standing: Fault[]): Deduction[] {
  const name = `check/${check.name}`;
  const { result, message } = reading;
  if (result === "Passing" || reading === NO_BMC) return [];
  if (result === "Unknown") {
    return standing.filter((fault) => fault.name === name).map((fault) => ({ ...fault, unconfirmed: true }));
  }
  return [{ name, points: result === "Warning" ? check.points.warning : check.points.failing, message }];
}
