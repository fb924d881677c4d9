// The way to a proof. Silence, a command that was accepted and a BMC that does not answer are none.

import { fencingOf } from "../../resources/cluster.ts";
import { stalled, waiting } from "../../resources/definition/conditions.ts";
import { isDeleting } from "../../resources/definition/metadata.ts";
import { isRefused } from "../../resources/fence.ts";
import type { Proof } from "../../resources/fencing.ts";
import { minutes, seconds } from "../../runtime/clock.ts";
import { isSilent } from "../node/lookout.ts";
import type { BmcProblem } from "./access.ts";
import { blocksStorage } from "./readiness.ts";
import { EVICTING, evictionId } from "./standing.ts";
import { type Case, callOff, liftBlock, type Report, record, report, type Step, stepOf } from "./steps.ts";

/** A Fence that has no proof after this long says that it has failed, and keeps trying. */
const PATIENCE = seconds(30);
/** A BMC that comes back often brings its node with it, which needs time to be heard. */
const RETURN_TIME = minutes(1);

const POWERING_OFF: [string, string] = ["PoweringOff", "its BMC reads on, and is told to switch off"];

const withBlock = ({ fence }: Case) => ({
  storage: { addresses: fence.status.storage?.addresses ?? [], blocklist: "Add" as const },
});

const canBlock = ({ fence, cluster }: Case) => blocksStorage(cluster) && !!fence.status.storage?.addresses.length;

function prove(known: Case, proof: Proof, message: string, status?: Report["status"]): Report {
  const verdict = waiting("Recovering", message);
  return record(known, [proof, message], { ...status, proof, phase: "Recovering" }, verdict);
}

/** Proof that the node is off. It also follows a block of storage, since it frees the VMs on Bridged Networks. */
export function proofOfOff(known: Case): Report | undefined {
  const { fence, sighting, barredAt } = known;
  const { confirmedOffBy } = fence.spec;
  const alive = !isSilent(sighting) || known.isPrimary;
  if (confirmedOffBy && !isRefused(fence)) {
    const door = alive ? "Answers" : known.door();
    if (door && door !== "Silent")
      return record(known, ["ConfirmationRefused", "the node is not off: it can be heard"], {
        refusedGeneration: fence.metadata.generation,
      });
    // A person can be wrong, so Ceph is told too. Nothing waits for that.
    const block = canBlock(known) && !fence.status.storage?.blocklist ? withBlock(known) : undefined;
    if (door) return prove(known, "OperatorConfirmed", `${confirmedOffBy} confirmed that it is off`, block);
  }
  const power = known.power();
  // A node that boots after this reading finds the bar, and starts nothing. Of an earlier reading that is not so.
  const isOff = power && "power" in power && power.power === "Off" && power.askedAt >= barredAt;
  return isOff && !alive ? prove(known, "PowerOff", "its BMC reads off") : undefined;
}

/** The next step of a Fence whose bar is on the Node, and that has no proof. */
export function seekProof(known: Case): Step {
  const { fence, node } = known;
  const { storage, ceph } = fence.status;
  const off = proofOfOff(known);
  if (off) return off;
  if (!storage?.blocklist) return objection(known) ?? cutPower(known);
  if (storage.blocklist === "Add" && ceph?.blocked)
    return prove(known, "StorageBlocked", `every OSD refuses ${storage.addresses.join(", ")}`);

  const { name } = node.metadata;
  const standing = pursuing(known, `waiting for Ceph to block ${name}${ceph?.problem ? `: ${ceph.problem}` : ""}`);
  // Ceph may have been told, so the guests may have lost their disks. The only way back is that of a fenced node.
  if (node.status.evicted === evictionId(fence))
    return liftBlock(fence) ?? callOff(known, "NodeAlive", `${name} is back`);
  if (fence.status.phase === "Failed" && !isSilent(known.sighting) && !stepOf(fence, EVICTING))
    return record(known, [EVICTING, `${name} is heard again, and is told to stop its guests that use Ceph`]);
  return cutPowerLate(known, standing);
}

/** For a node that is still silent when its BMC has been answering again for a while. */
export function cutPowerLate(known: Case, standing: Report): Step {
  if (!isSilent(known.sighting) || known.isPrimary || known.cluster?.spec.maintenance) return standing;
  const power = known.power();
  if (!power || "reason" in power || power.power === "Off" || power.answeringFor < RETURN_TIME) return standing;
  if (known.door() !== "Silent") return standing;
  return stepOf(known.fence, "PoweringOff")
    ? { step: "Switch", power: "Off", next: () => standing }
    : record(known, POWERING_OFF);
}

function objection(known: Case): Step | undefined {
  const { fence, node, cluster, sighting, isPrimary } = known;
  const { name } = node.metadata;
  const heard = !isSilent(sighting) || isPrimary;
  if (isDeleting(fence)) return callOff(known, "Deleted", "it was deleted");
  if (fence.spec.cause === "Silence") {
    if (heard || (known.door() ?? "Silent") !== "Silent") return callOff(known, "NodeAlive", `${name} answers again`);
    return cluster?.spec.maintenance ? callOff(known, "Maintenance", "the cluster is in maintenance mode") : undefined;
  }
  if (isRefused(fence)) return callOff(known, "NodeAlive", `${name} is not off: it can be heard`);
  if (fence.spec.confirmedOffBy)
    return report(waiting("Fencing", `making sure that ${name} does not answer`), { phase: "Fencing" });
  if (!heard || node.spec.role !== "Coordinator" || stepOf(fence, "PoweringOff")) return undefined;
  const coordinators = cluster?.status.coordinators ?? [];
  const staying = coordinators.filter((one) => one.name !== name && (one.etcd ?? "Voting") === "Voting");
  if (!staying[0] || (staying[0].etcd && staying.length * 2 <= coordinators.length)) {
    return callOff(known, "QuorumNeeded", `the control plane cannot go on without ${name}, so nothing would recover`);
  }
  return isPrimary ? { step: "HandOver", to: staying[0].name } : undefined;
}

function cutPower(known: Case): Step {
  const { fence } = known;
  const power = known.power();
  if (!power) return pursuing(known, "waiting for its BMC to answer");
  // It may be booting, and has had no grace.
  if (fence.spec.foundOff && ("reason" in power || power.power === "On"))
    return callOff(known, "NotOff", "its BMC no longer reads off");
  if ("reason" in power) return withoutPower(known, power);
  if (power.power === "Off") return pursuing(known, "its BMC reads off, which is being verified");
  if (
    fence.spec.cause === "Silence" &&
    stepOf(fence, "NoPowerControl") &&
    !stepOf(fence, "PoweringOff") &&
    power.answeringFor < RETURN_TIME
  )
    return pursuing(known, "its BMC answers again; the node has a minute to be heard before it is switched off");
  // The write shows that this leader still leads.
  if (!stepOf(fence, "PoweringOff")) return record(known, POWERING_OFF);
  return {
    step: "Switch",
    power: "Off",
    // A BMC that is off already may refuse, so the refusal counts only once later readings still say on.
    next: (answer) =>
      typeof answer === "object" && since(known, "PoweringOff") > seconds(3)
        ? withoutPower(known, answer)
        : pursuing(known, "waiting for its BMC to read off"),
  };
}

function withoutPower(known: Case, { message }: BmcProblem): Report {
  const { fence, cluster, sighting } = known;
  if (!stepOf(fence, "NoPowerControl")) return record(known, ["NoPowerControl", message]);
  // With Ceph itself away, a node that returns can still keep its guests.
  const cephAway = cluster?.status.ceph?.health === "Unknown";
  if (canBlock(known) && !cephAway) {
    return record(known, ["Blocking", "it is being cut off Ceph and the Managed Networks"], withBlock(known));
  }
  const noStorage = !cluster?.status.ceph?.fsid
    ? "there is no Ceph to block it from"
    : fencingOf(cluster).withoutPowerControl === "Wait"
      ? "the Cluster's spec.fencing.withoutPowerControl is Wait"
      : canBlock(known)
        ? "Ceph does not answer"
        : "it shares an address with another node, and so cannot be blocked from Ceph";
  const why = `${message}, and ${noStorage}`;
  if (!isSilent(sighting)) return callOff(known, "NoMeans", why);
  return canBlock(known) ? pursuing(known, why) : failed(known, why);
}

const since = ({ fence, now }: Case, step: string) => Math.abs(now - Date.parse(stepOf(fence, step)?.time ?? ""));

const pursuing = (known: Case, message: string): Report =>
  known.fence.status.phase === "Failed" || since(known, "Began") > PATIENCE
    ? failed(known, message)
    : report(waiting("Fencing", message));

function failed(known: Case, why: string): Report {
  const wayOut = `If you are sure that it is off: kubectl skerry fence ${known.node.metadata.name} --confirm-off`;
  return record(known, ["Failed", why], { phase: "Failed" }, stalled("NoProof", `${why}. ${wayOut}`));
}
