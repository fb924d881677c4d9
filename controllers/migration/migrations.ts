import { stalled } from "../../resources/definition/conditions.ts";
import { CLEANUP, isDeleting, keyOf } from "../../resources/definition/metadata.ts";
import { isFinished, Migration } from "../../resources/migration.ts";
import { VirtualMachine } from "../../resources/virtual-machine.ts";
import { minutes } from "../../runtime/clock.ts";
import { reconciler, referencesTo, watch, whenGone } from "../../runtime/reconciler.ts";
import { migrationsByVm, subjectOf } from "./indexes.ts";
import { finished } from "./reports.ts";

const KEPT_PER_VM = 5;
const KEPT_WITHOUT_VM = minutes(60);

/** Clears away Migrations. They are carried out by their VM's controller, which books all capacity in one line. */
export const migrations = reconciler({
  name: "migrations",
  for: Migration,
  watches: [
    watch(VirtualMachine, (vm, view) => referencesTo(view.lookup(migrationsByVm, keyOf(vm.metadata))), whenGone),
  ],
  async reconcile(migration, { mirror, clock }) {
    const subject = subjectOf(migration);
    const orphaned = !mirror.get(VirtualMachine, subject);
    if (!isFinished(migration)) {
      const missing = stalled("VirtualMachineNotFound", `there is no VM ${subject.name}. See: kubectl get vm`);
      // The two may have been applied together, and the Migration seen first.
      return orphaned && !(await mirror.client.find(VirtualMachine, subject))
        ? finished("Failed", missing, clock.now())
        : {};
    }
    if (isDeleting(migration)) return { release: CLEANUP };

    const past = mirror
      .lookup(migrationsByVm, keyOf(subject))
      .filter((other) => isFinished(other) && !isDeleting(other))
      .sort((a, b) => Number(a.metadata.resourceVersion) - Number(b.metadata.resourceVersion));
    const left = Date.parse(migration.status.finishedAt ?? "") + KEPT_WITHOUT_VM - clock.now();
    const stale = orphaned && !(left > 0) ? past : past.slice(0, -KEPT_PER_VM);
    for (const old of stale) await mirror.delete(Migration, old);
    return { status: { observedGeneration: migration.metadata.generation }, again: orphaned ? left : undefined };
  },
});
