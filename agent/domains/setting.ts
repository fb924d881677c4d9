import { join } from "node:path";
import { isReady, type Verdict, waiting } from "../../resources/definition/conditions.ts";
import { isDeleting } from "../../resources/definition/metadata.ts";
import { Node } from "../../resources/node.ts";
import { type VirtualMachineInstance, volumesOf } from "../../resources/virtual-machine-instance.ts";
import { Volume } from "../../resources/volume.ts";
import type { Context } from "../../runtime/reconciler.ts";
import type { Host } from "../host.ts";
import type { Setting } from "./render.ts";

export const logFolder = (dir: string): string => join(dir, "logs");
export const logFile = (dir: string, uuid: string): string => join(logFolder(dir), `${uuid}.log`);

const volumeOf = ({ metadata: { namespace } }: VirtualMachineInstance, name: string, { mirror }: Context) =>
  mirror.get(Volume, { namespace, name });

const awaited = (name: string) => waiting("WaitingForVolume", `waiting for Volume ${name}`);

/** What is needed to write an instance's domain, or what is not known yet. */
export function settingFor(instance: VirtualMachineInstance, context: Context & Host): Setting | Verdict {
  const { mirror, nodeName, dir } = context;
  const virtualization = mirror.get(Node, { name: nodeName })?.status.virtualization;
  if (!virtualization) return waiting("WaitingForNode", `waiting for node ${nodeName} to survey its hypervisor`);
  const paths = new Map<string, string>();
  for (const name of volumesOf(instance.spec.machine)) {
    const path = volumeOf(instance, name, context)?.status.path;
    if (!path) return awaited(name);
    paths.set(name, path);
  }
  return { virtualization, paths, logFile: logFile(dir, instance.spec.uuid) };
}

/** What has to be there before a guest starts. One that runs is left alone, whatever becomes of these. */
export function startObstacle(instance: VirtualMachineInstance, context: Context & Host): Verdict | undefined {
  const { machine } = instance.spec;
  for (const name of volumesOf(machine)) {
    const volume = volumeOf(instance, name, context);
    if (!volume || !(isReady(volume) || isDeleting(volume))) return awaited(name);
  }
  return networkObstacle(instance, context);
}

export function networkObstacle({ spec }: VirtualMachineInstance, { findings }: Host): Verdict | undefined {
  for (const { network } of spec.machine.interfaces) {
    const report = findings.get("networks", network);
    if (!report || report.problem)
      return waiting(
        "WaitingForNetwork",
        `waiting for Network ${network}: ${report?.problem ?? "it is not set up yet"}`,
      );
  }
  return undefined;
}
