import { ownersOf } from "../../resources/definition/metadata.ts";
import { VirtualMachine } from "../../resources/virtual-machine.ts";
import { Volume } from "../../resources/volume.ts";
import type { Site } from "../site.ts";

/** Returns what holds that each VM that was ever stored is still there, with its first disk, unless it is `condemned`. */
export function lossCheck({ records, world, ceph, servers }: Site, condemned: Set<string>): () => void {
  const disks = new Map<string, { path: string; nodeName: string | undefined } | undefined>();
  records.follow(VirtualMachine, ({ metadata: { name } }) => disks.set(name, disks.get(name)));
  records.follow(Volume, (volume) => {
    const vm = ownersOf(volume)[0]?.name ?? "";
    const { path, nodeName } = volume.status;
    const first = disks.get(vm);
    if (!first && path) disks.set(vm, { path, nodeName });
    if (first && first.path !== path && !condemned.has(vm)) world.fail("Lost", `${vm} no longer has ${first.path}`);
  });
  return () => {
    const stored = new Set(records.all(VirtualMachine).map(({ metadata }) => metadata.name));
    for (const [vm, disk] of disks) {
      if (condemned.has(vm)) continue;
      if (!stored.has(vm)) world.fail("Lost", `${vm} is gone, and nobody deleted it`);
      const files = servers.find(({ machine }) => machine.name === disk?.nodeName)?.files;
      if (disk && !ceph.images.has(disk.path) && !files?.has(disk.path)) {
        world.fail("Lost", `${disk.path} of ${vm} was destroyed`);
      }
    }
  };
}
