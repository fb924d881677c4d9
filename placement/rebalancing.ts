import type { Manifest } from "../resources/definition/kind.ts";
import { isDeleting, keyOf } from "../resources/definition/metadata.ts";
import type { Migration } from "../resources/migration.ts";
import { Node } from "../resources/node.ts";
import { VirtualMachine } from "../resources/virtual-machine.ts";
import { hasEnded, isCalledOff, VirtualMachineInstance } from "../resources/virtual-machine-instance.ts";
import type { Books } from "./books.ts";
import { type Move, rebalance } from "./rebalance.ts";
import { gapTo } from "./take-over.ts";

/** On a Migration that was made to rebalance the cluster: Manual or Continuous. */
export const REBALANCE = "skerry.dev/rebalance";

export interface PlannedMove extends Move {
  vm: VirtualMachine;
}

/** The engine's plan, for the VMs that can move now without a restart and are not `spared`. */
export function planRebalance(books: Books, most: number, spared = new Set<string>()): PlannedMove[] {
  const vms = new Map(books.all(VirtualMachine).map((vm) => [keyOf(vm.metadata), vm]));
  const runOf = (vm: VirtualMachine | undefined) =>
    vm && books.get(VirtualMachineInstance, { namespace: vm.metadata.namespace, name: vm.status.instance ?? "" });

  function movable(id: string): boolean {
    const vm = vms.get(id);
    const run = runOf(vm);
    if (!vm || !run || spared.has(id) || isDeleting(vm) || vm.spec.state === "Disabled") return false;
    if (hasEnded(run)) return vm.spec.state === "Stopped";
    // Its move would wait for as long as the guest holds on to the disk.
    if (run.spec.machine.disks.some(({ leaving }) => leaving)) return false;
    return vm.spec.migration?.method !== "Restart" && !isCalledOff(run) && run.status.booted !== undefined;
  }

  function cannotTakeOver(id: string, name: string): string | undefined {
    const run = runOf(vms.get(id));
    return run?.status.booted && !hasEnded(run) ? gapTo(books.get(Node, { name }), run.status.booted) : undefined;
  }

  return rebalance(books.fleet, { most, movable, cannotTakeOver }).flatMap((move) => {
    const vm = vms.get(move.id);
    return vm ? [{ ...move, vm }] : [];
  });
}

/** A VM that is at home takes its home along. One that is away, such as for a drain, keeps it. */
export const migrationFor = ({ vm, to }: PlannedMove, by: "Manual" | "Continuous"): Manifest<Migration> => ({
  metadata: { namespace: vm.metadata.namespace, generateName: `${vm.metadata.name}-`, labels: { [REBALANCE]: by } },
  spec: { virtualMachine: vm.metadata.name, targetNode: to, permanent: vm.status.homeNode === vm.status.nodeName },
});
