import type { Machine } from "../engine/machine.ts";
import type { World } from "../engine/world.ts";

/** One QEMU process. */
export interface Copy {
  machine: Machine;
  name: string;
  /** RBD images, and files as NODE:PATH. */
  disks: string[];
  /** The copy whose memory it was sent. */
  from?: Copy | undefined;
}

/**
 * Holds that no disk has two writers. A disk belongs to the copy that booted from it last, or to the one that this copy
 * has moved to. No other may run while its writes would be taken, even if it is frozen or cut off just now.
 */
export class Writers {
  readonly #world: World;
  readonly #accepts: (machine: Machine, disk: string) => boolean;
  readonly #owners = new Map<string, Copy>();
  readonly #running = new Set<Copy>();
  readonly #begun = new Set<Copy>();

  constructor(world: World, accepts: (machine: Machine, disk: string) => boolean) {
    this.#world = world;
    this.#accepts = accepts;
  }

  runs(copy: Copy): void {
    if (!this.#begun.has(copy)) {
      const before = copy.from && this.#lastToRun(copy.from);
      this.#begun.add(copy);
      for (const disk of copy.disks) {
        // Memory that has waited while another copy ran does not match the disk any more.
        if (!before || this.#owners.get(disk) === before) this.#owners.set(disk, copy);
      }
    }
    this.#running.add(copy);
    this.check();
  }

  halts(copy: Copy): void {
    this.#running.delete(copy);
  }

  /** To be called whenever storage may have begun to take more writes. */
  check(): void {
    for (const copy of this.#running) {
      for (const disk of copy.disks) {
        const owner = this.#owners.get(disk);
        if (!owner || owner === copy || !this.#accepts(copy.machine, disk)) continue;
        const other = `the copy on ${owner.machine.name} ${this.#running.has(owner) ? "runs on it" : "has run on it since"}`;
        this.#world.fail("TwoWriters", `${copy.name} on ${copy.machine.name} can write to ${disk}, and ${other}`);
      }
    }
  }

  /** A guest that is paused can move on from a node where it never ran. */
  #lastToRun(copy: Copy): Copy | undefined {
    return this.#begun.has(copy) ? copy : copy.from && this.#lastToRun(copy.from);
  }
}
