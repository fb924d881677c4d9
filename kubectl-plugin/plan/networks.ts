import { keyOf } from "../../resources/definition/metadata.ts";
import { Network } from "../../resources/network.ts";
import { decideRanges, decideVni } from "../../resources/network-decisions.ts";
import { afterWrites } from "../../resources/quota-use.ts";
import { some } from "../../resources/values/lists.ts";
import { VirtualMachine } from "../../resources/virtual-machine.ts";
import type { Stored } from "../../runtime/git-sync/pruning.ts";
import type { Readable } from "../readable.ts";
import type { Write } from "./model.ts";

/** Gives an obstacle to each Network that could not have its VNI or its ranges. */
export function checkNetworks(writes: Write[], deleted: Stored[], cluster: Readable): void {
  const future = afterWrites(cluster, writes);
  const gone = new Set(deleted.map(({ object }) => object.metadata.uid));
  const vms = future
    .all(VirtualMachine)
    .filter(({ metadata, spec }) => !gone.has(metadata.uid) && spec.state !== "Disabled");
  const networks = new Map(
    future.all(Network).flatMap((one) => (gone.has(one.metadata.uid) ? [] : [[one.metadata.name, one] as const])),
  );

  function obstacleTo(name: string): string | undefined {
    const network = networks.get(name);
    if (!network) return undefined;
    const others = [...networks.values()].filter((other) => other !== network);
    // Only a guest that is on it already keeps its range from changing.
    const isOnIt = (vm: VirtualMachine | undefined) => vm?.spec.interfaces.some((card) => card.network === name);
    const users = vms
      .filter((vm) => isOnIt(vm) && vm.status.instance && isOnIt(cluster.get(VirtualMachine, vm.metadata)))
      .map(({ metadata }) => keyOf(metadata));
    const decisions = [decideVni(network, others), decideRanges(network, others, some(users.sort()))];
    const status = Object.assign({ ...network.status }, ...decisions.map((one) => one.status));
    networks.set(name, { ...network, status });
    return decisions.find((one) => one.obstacle)?.obstacle?.message;
  }

  // What one gives up, another may take, so those that wait are tried again for as long as that helps.
  let waiting = writes.filter(({ kind }) => kind === Network);
  for (let before = 0; waiting.length !== before; ) {
    before = waiting.length;
    waiting = waiting.filter(({ after }) => obstacleTo(after.metadata.name));
  }
  for (const { after, entry } of waiting) {
    const obstacle = obstacleTo(after.metadata.name);
    if (obstacle) entry.obstacle ??= obstacle;
  }
}
