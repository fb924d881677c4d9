import type { Verdict } from "../../resources/definition/conditions.ts";
import type { Manifest } from "../../resources/definition/kind.ts";
import { Migration } from "../../resources/migration.ts";
import { Node } from "../../resources/node.ts";
import { VirtualMachineInstance } from "../../resources/virtual-machine-instance.ts";
import { Volume } from "../../resources/volume.ts";
import type { Duration } from "../../runtime/clock.ts";
import { recordOutcome } from "../../runtime/outcome.ts";
import type { Context, Outcome } from "../../runtime/reconciler.ts";

/** One write to an object that a VM owns, or to one of its Migrations. */
export type Write =
  | { step: "CreateInstance"; instance: Manifest<VirtualMachineInstance> }
  | { step: "UpdateInstance" | "DeleteInstance"; instance: VirtualMachineInstance }
  | { step: "CreateVolume"; volume: Manifest<Volume> }
  | { step: "UpdateVolume" | "DeleteVolume" | "KeepVolume" | "MoveVolume"; volume: Volume }
  | { step: "ReportMigration"; migration: Migration; outcome: Outcome<Migration> };

/** There is nothing to write now. `obstacle` is what keeps the VM from being as declared. */
export interface Rest {
  step: "Rest";
  obstacle?: Verdict | undefined;
  again?: Duration | undefined;
  /** While it is on its way to another node. */
  moving?: { to: string; live: boolean };
}

export type Step = Write | Rest | { step: "Release" };

export const rest = (obstacle?: Verdict, again?: Duration): Rest => ({ step: "Rest", obstacle, again });

export function perform(write: Write, context: Context): Promise<unknown> {
  const { mirror } = context;
  switch (write.step) {
    case "CreateInstance":
      return mirror.create(VirtualMachineInstance, write.instance);
    case "UpdateInstance":
      return mirror.update(VirtualMachineInstance, write.instance);
    case "DeleteInstance":
      return mirror.delete(VirtualMachineInstance, write.instance);
    case "CreateVolume":
      return mirror.create(Volume, write.volume);
    case "UpdateVolume":
    case "KeepVolume":
      return mirror.update(Volume, write.volume);
    case "MoveVolume":
      return mirror.updateStatus(Volume, write.volume);
    case "ReportMigration":
      return reportOn(write.migration, write.outcome, context);
    case "DeleteVolume":
      return mirror.delete(Volume, write.volume);
  }
}

/** A Migration can be seen before the cordon or uncordon that came ahead of it, and its end cannot be taken back. */
async function reportOn(migration: Migration, outcome: Outcome<Migration>, context: Context): Promise<void> {
  const { mirror } = context;
  const name = migration.spec.draining ?? migration.spec.targetNode;
  if (name && migration.status.phase === "Pending" && outcome.status?.finishedAt) {
    const believed = mirror.get(Node, { name });
    const node = await mirror.client.find(Node, { name });
    if (node) mirror.informer(Node).remember(node);
    if (node && node.metadata.generation > (believed?.metadata.generation ?? 0)) return;
  }
  await recordOutcome(Migration, migration, outcome, context);
}
