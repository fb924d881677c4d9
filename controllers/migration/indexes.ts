import { keyOf } from "../../resources/definition/metadata.ts";
import { isFinished, Migration } from "../../resources/migration.ts";
import type { VirtualMachine } from "../../resources/virtual-machine.ts";
import { VirtualMachineInstance } from "../../resources/virtual-machine-instance.ts";
import { indexBy } from "../../runtime/informer.ts";
import type { View } from "../../runtime/mirror.ts";

export const subjectOf = ({ metadata: { namespace }, spec }: Migration) => ({ namespace, name: spec.virtualMachine });

export const migrationsByVm = indexBy(Migration, (migration) => [keyOf(subjectOf(migration))]);
const migrationsByPhase = indexBy(Migration, ({ status }) => [status.phase]);
const instancesByStage = indexBy(VirtualMachineInstance, ({ spec }) => [spec.arrival?.stage ?? ""]);

export const olderFirst = ({ metadata: a }: Migration, { metadata: b }: Migration): number =>
  a.creationTimestamp.localeCompare(b.creationTimestamp) || a.name.localeCompare(b.name);

export const openMigrations = (vm: VirtualMachine, view: View): Migration[] =>
  view
    .lookup(migrationsByVm, keyOf(vm.metadata))
    .filter((migration) => !isFinished(migration))
    .sort(olderFirst);

export const migrationsIn = (view: View, ...phases: Migration["status"]["phase"][]): Migration[] =>
  phases.flatMap((phase) => view.lookup(migrationsByPhase, phase)).sort(olderFirst);

/** The instances that are on their way to a node. Each takes up one of the cluster's parallel moves. */
export const movesUnderWay = (view: View): VirtualMachineInstance[] => view.lookup(instancesByStage, "Receiving");

/** What is left of moves that were given up. Their ports may still be in use. */
export const movesAbandoned = (view: View): VirtualMachineInstance[] => view.lookup(instancesByStage, "Abandoned");
