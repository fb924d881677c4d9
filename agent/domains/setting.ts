import { join } from "node:path";
import { isReady, stalled, type Verdict, verdictOf, waiting } from "../../resources/definition/conditions.ts";
import { isDeleting } from "../../resources/definition/metadata.ts";
import { Node } from "../../resources/node.ts";
import { Pool } from "../../resources/pool.ts";
import { usesCeph, type VirtualMachineInstance, volumesOf } from "../../resources/virtual-machine-instance.ts";
import { holdsFirmware, Volume } from "../../resources/volume.ts";
import type { View } from "../../runtime/mirror.ts";
import type { Context } from "../../runtime/reconciler.ts";
import { seedFile } from "../cloud-init/seeds.ts";
import type { Host } from "../host.ts";
import { linkOf } from "./rbd-source.ts";
import type { Setting } from "./render.ts";

export const logFolder = (dir: string): string => join(dir, "logs");
export const logFile = (dir: string, uuid: string): string => join(logFolder(dir), `${uuid}.log`);

/** One in Ceph is known only through the instance, whichever node looks after it. */
function localVolume({ metadata: { namespace } }: VirtualMachineInstance, name: string, { mirror }: Context) {
  const volume = mirror.get(Volume, { namespace, name });
  return volume?.status.portable ? undefined : volume;
}

const imageOf = ({ spec }: VirtualMachineInstance, name: string) =>
  spec.attachments?.find(({ volume }) => volume === name)?.rbd;

const awaited = (name: string) => waiting("WaitingForVolume", `waiting for Volume ${name}`);

/** What is needed to write an instance's domain, or what is not known yet. */
export function settingFor(instance: VirtualMachineInstance, context: Context & Host): Setting | Verdict {
  const { mirror, nodeName, dir } = context;
  const virtualization = mirror.get(Node, { name: nodeName })?.status.virtualization;
  if (!virtualization) return waiting("WaitingForNode", `waiting for node ${nodeName} to survey its hypervisor`);
  const paths = new Map<string, string>();
  const { machine } = instance.spec;
  for (const name of volumesOf({ ...machine, disks: machine.disks.filter(({ leaving }) => !leaving) })) {
    const local = localVolume(instance, name, context);
    const path = imageOf(instance, name)?.image ?? local?.status.path;
    if (!path) return awaited(name);
    if (local && holdsFirmware(local) !== [machine.firmwareVolume, machine.tpmVolume].includes(name)) {
      return stalled("WrongVolume", `Volume ${name} cannot serve both as a disk and as UEFI variables; use another`);
    }
    paths.set(name, path);
  }
  const access = context.ceph.access();
  if (!access && usesCeph(instance))
    return waiting("WaitingForPool", `waiting for node ${nodeName} to get access to Ceph`);
  return {
    virtualization,
    paths,
    ceph: access && linkOf(access),
    logFile: logFile(dir, instance.spec.uuid),
    seedFile: seedFile(dir, instance.spec.uuid),
  };
}

/** What has to be there before a guest starts. One that runs is left alone, whatever becomes of these. */
export function startObstacle(instance: VirtualMachineInstance, context: Context & Host): Verdict | undefined {
  const { machine } = instance.spec;
  for (const name of volumesOf(machine)) {
    if (imageOf(instance, name)) continue;
    const volume = localVolume(instance, name, context);
    if (!volume || !(isReady(volume) || isDeleting(volume))) return awaited(name);
  }
  return barObstacle(context) ?? poolObstacle(instance, context) ?? networkObstacle(instance, context);
}

/** A node that was proven off may have booted since, and its runs are about to be given to others. */
export function barObstacle({ mirror, nodeName }: { mirror: View; nodeName: string }): Verdict | undefined {
  const bar = mirror.get(Node, { name: nodeName })?.status.bar;
  return bar && waiting("Fenced", `waiting for the end of Fence ${bar.fence}`);
}

/** QEMU would wait for minutes for a Ceph that does not answer, and libvirt with it. */
export function poolObstacle(
  { spec }: VirtualMachineInstance,
  { findings, mirror }: Host & { mirror: View },
): Verdict | undefined {
  for (const { pool } of spec.attachments?.flatMap(({ rbd }) => rbd ?? []) ?? []) {
    const declared = mirror.get(Pool, { name: pool });
    const { reason, message } = declared ? verdictOf(declared) : waiting("", "");
    const report = findings.get("pools", pool) ?? { problem: "it is not set up yet" };
    const problem = reason === "CephUnreachable" ? message : report.problem;
    if (problem) return waiting("WaitingForPool", `waiting for Pool ${pool}: ${problem}`);
  }
  return undefined;
}

export function networkObstacle({ spec }: VirtualMachineInstance, { findings }: Host): Verdict | undefined {
  for (const { network } of spec.machine.interfaces.filter(({ leaving }) => !leaving)) {
    const report = findings.get("networks", network);
    if (!report || report.problem)
      return waiting(
        "WaitingForNetwork",
        `waiting for Network ${network}: ${report?.problem ?? "it is not set up yet"}`,
      );
  }
  return undefined;
}
