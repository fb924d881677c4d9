import { isReady } from "../../resources/definition/conditions.ts";
import { isFinished, Migration } from "../../resources/migration.ts";
import { hasOwnSeries } from "../../resources/monitoring.ts";
import { PROTECTED } from "../../resources/placement.ts";
import { VirtualMachine } from "../../resources/virtual-machine.ts";
import type { Objects } from "../access/objects.ts";
import { bytesIn, countBy, type Family, familiesOver, family, holds, secondsAt } from "./families.ts";
import { wordsOf } from "./words.ts";

/** The VMs and their moves. */
export function ofMachines(objects: Objects): Family[] {
  const all = objects.list(VirtualMachine);
  const lasting = all.filter(({ metadata }) => hasOwnSeries(metadata));
  const named = ({ metadata: { namespace = "", name } }: VirtualMachine) => ({ namespace, vm: name });
  const each = familiesOver(lasting, named);

  const migrations = objects.list(Migration);
  const begun = migrations.filter((one) => !isFinished(one) && one.status.startedAt);
  const ofMoves = familiesOver(
    [...new Map(begun.map((one) => [`${one.metadata.namespace}/${one.spec.virtualMachine}`, one])).values()],
    ({ metadata: { namespace = "" }, spec }) => ({ namespace, vm: spec.virtualMachine }),
  );
  return [
    family("vms", "VMs in each phase.", () =>
      countBy("phase", wordsOf(VirtualMachine, "phase"), all, ({ status }) => status.phase),
    ),
    family("vm_info", "Always 1.", () =>
      lasting.map((vm) => [{ ...named(vm), node: vm.status.nodeName ?? "", phase: vm.status.phase }, 1]),
    ),
    each("vm_ready", "Whether the VM is as declared, which may be off.", isReady),
    each("vm_protected", "Whether room is kept for it on other nodes.", (vm) => holds(vm, PROTECTED)),
    each("vm_cpus", "The CPUs that it declares.", ({ spec }) => spec.cpus),
    each("vm_memory_bytes", "The memory that it declares.", ({ spec }) => bytesIn(spec.memory)),
    each("vm_runs_total", "Its starts, restarts and moves.", ({ status }) => status.run ?? 0),

    family("migrations", "The Migrations that are kept.", () =>
      countBy("phase", wordsOf(Migration, "phase"), migrations, ({ status }) => status.phase),
    ),
    ofMoves("migration_start_timestamp_seconds", "When a move that is under way began.", ({ status }) =>
      secondsAt(status.startedAt),
    ),
    ofMoves("migration_progress_ratio", "How much of it is across.", ({ status }) => (status.progress ?? 0) / 100),
  ];
}
