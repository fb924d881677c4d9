// What follows a proof: the runs end, their VMs restart, and in the end the node is let back in.
import { isDeepStrictEqual } from "node:util";
import { fencingOf } from "../../resources/cluster.ts";
import { ready, stalled, waiting } from "../../resources/definition/conditions.ts";
import { isDeleting } from "../../resources/definition/metadata.ts";
import { type Fence, isOff } from "../../resources/fence.ts";
import { type Instant, minutes } from "../../runtime/clock.ts";
import { isSilent } from "../node/lookout.ts";
import { fencesOf } from "./indexes.ts";
import { cutPowerLate, proofOfOff } from "./proof.ts";
import { followMachine, listMachines, runsToEnd, waitsForPower } from "./runs.ts";
import { evictionId } from "./standing.ts";
import { type Case, callOff, liftBlock, type Report, record, report, type Step, stepOf } from "./steps.ts";

const DAY = minutes(24 * 60);

export function recover(known: Case): Step {
  const { fence, node, cluster, view } = known;
  const { virtualMachines: listed, ceph, proof } = fence.status;
  const virtualMachines = listMachines(fence, cluster, view);
  if (!isDeepStrictEqual(virtualMachines, listed)) return report(undefined, { virtualMachines });
  const instances = runsToEnd(fence, view);
  if (instances.length > 0) return { step: "EndRuns", instances };

  if (ceph?.osdsDown?.length && !stepOf(fence, "OsdsDown"))
    return record(known, ["OsdsDown", "its OSDs are marked down"]);
  const standing = progress(known);
  if (standing.status?.phase !== fence.status.phase) return standing;
  if (node.status.evicted === evictionId(fence)) return readmit(known, standing.status);
  const off = !isOff(fence) && proofOfOff(known);
  if (off) return off;
  if (!isOff(fence) && waitsForPower(fence, cluster, view)) return cutPowerLate(known, standing);
  const wakes = proof === "PowerOff" && fencingOf(cluster).afterPowerOff === "PowerOn" && !stepOf(fence, "PoweredOn");
  if (!wakes || cluster?.spec.maintenance || !isSilent(known.sighting)) return standing;
  const woken = record(known, ["PoweredOn", "its BMC has been told to switch on"]);
  return { step: "Switch", power: "On", next: (answer) => (answer === "Accepted" ? woken : standing) };
}

function progress(known: Case): Report {
  const { fence, node, cluster, view } = known;
  const virtualMachines = fence.status.virtualMachines.map((one) => followMachine(one, fence, cluster, view));
  const count = (wanted: string) => virtualMachines.filter(({ outcome }) => outcome === wanted).length;
  const cause = stepOf(fence, `${fence.status.proof}`)?.message;
  if (count("Restarting") > 0) {
    return report(waiting("Recovering", `${cause}, and its VMs are being restarted`), {
      phase: "Recovering",
      virtualMachines,
    });
  }
  const tally = `${count("Restarted")} of its VMs run elsewhere, and ${count("Waiting")} wait`;
  const next = isSilent(known.sighting)
    ? `${node.metadata.name} is let back in when it returns`
    : `Waiting for the agent of ${node.metadata.name} to stop its old guests`;
  const trouble = fence.status.ceph?.problem;
  const verdict = trouble
    ? stalled("CephProblem", `${cause}, but now: ${trouble}`)
    : ready("Recovered", `${cause}. ${next}`);
  return record(known, ["Recovered", tally], { phase: "Recovered", virtualMachines }, verdict);
}

/** The block goes last: a guest that slept through it would write again. */
function readmit(known: Case, status: Report["status"]): Step {
  const { fence, node, cluster, view, now } = known;
  const { name, uid } = node.metadata;
  if (!stepOf(fence, "Returned")) return record(known, ["Returned", `${name} has stopped the guests that it lost`]);
  const lifting = liftBlock(fence);
  if (lifting) return lifting;

  const { cordonAfter } = fencingOf(cluster);
  const recent = fencesOf(name, view).filter(
    ({ spec, status, metadata }) =>
      status.nodeUid === uid &&
      status.proof &&
      spec.cause === "Silence" &&
      now - Date.parse(metadata.creationTimestamp) < DAY,
  );
  if (fence.spec.cause === "Silence" && cordonAfter > 0 && recent.length >= cordonAfter && !stepOf(fence, "Cordoned")) {
    const why = `it was fenced ${recent.length} times in a day. Once it is mended: kubectl skerry ready ${name}`;
    return { step: "Cordon", next: record(known, ["Cordoned", why]) };
  }
  const done = `${name} is back`;
  return record(
    known,
    ["Released", done],
    { virtualMachines: status?.virtualMachines ?? [], phase: "Released" },
    ready("Released", done),
  );
}

/** A Node that was removed cannot say that its guests are gone, so its block stays. */
export function withoutNode(fence: Fence, now: Instant): Report {
  const { storage, proof } = fence.status;
  if (storage?.blocklist === "Add" && !isDeleting(fence)) {
    const message = `its Node was removed. ${storage.addresses.join(", ")} stay blocked until it joins again. If its guests are gone for good, delete this Fence`;
    return report(ready("NodeRemoved", message));
  }
  const why = "its Node was removed";
  return (
    liftBlock(fence) ??
    (proof
      ? record({ fence, now }, ["Released", why], { phase: "Released" }, ready("Released", why))
      : callOff({ fence, now }, "NodeRemoved", why))
  );
}
