import { ready, stalled, type Verdict, waiting } from "../../resources/definition/conditions.ts";
import { cephPoolName } from "../../resources/pool.ts";
import { bytesOf } from "../../resources/values/size.ts";
import type { VirtualMachineInstance } from "../../resources/virtual-machine-instance.ts";
import { type Duration, seconds } from "../../runtime/clock.ts";
import type { Context } from "../../runtime/reconciler.ts";
import type { Host } from "../host.ts";
import { Rbd } from "../storage/rbd.ts";
import { divertedDisk } from "./drift.ts";
import type { Observed } from "./observe.ts";
import { correctDevices } from "./plugging.ts";
import { descriptionOf, devicesOf, renderDomain, type Setting } from "./render.ts";

const RESUME_EVERY = seconds(10);

/** Keeps domains as their instances declare them. What it remembers only saves work: a new agent defines each anew. */
export class Upkeep {
  /** By UUID. libvirt rewrites what it is given, so an edit shows only against what it last gave back. */
  readonly #defined = new Map<string, { given: string; stored: string }>();
  /** By UUID and RBD image: the size that the guest is known to see. */
  readonly #sizes = new Map<string, Map<string, string>>();
  readonly #resumedAt = new Map<string, Duration>();

  async define(instance: VirtualMachineInstance, setting: Setting, { libvirt }: Host): Promise<void> {
    const { uuid } = instance.spec;
    const given = renderDomain(instance, setting);
    await libvirt.define(given);
    this.#defined.set(uuid, { given, stored: await libvirt.xml(uuid, "stored") });
  }

  forget(uuid: string): void {
    this.#defined.delete(uuid);
    this.#sizes.delete(uuid);
    this.#resumedAt.delete(uuid);
  }

  /** Puts right what differs in a domain that is meant to go on running, and says how it is. */
  async tend(
    instance: VirtualMachineInstance,
    domain: Observed,
    setting: Setting,
    context: Context & Host,
  ): Promise<Verdict> {
    const { libvirt, clock } = context;
    const { uuid, state } = instance.spec;
    const description = descriptionOf(instance);
    const known = this.#defined.get(uuid);
    const intact =
      domain.persistent &&
      known?.given === renderDomain(instance, setting) &&
      known.stored === (await libvirt.xml(uuid, "stored"));
    if (!intact) await this.define(instance, setting, context);
    // After a reboot only the controller may say where a guest runs.
    if (domain.autostart) await libvirt.setAutostart(uuid, false);
    if (domain.description !== description) await libvirt.setDescription(uuid, description);

    await context.guard.adopt(instance, domain.devices, context.mirror);
    const devices = devicesOf(instance, setting);
    const unfinished = await correctDevices(instance, devices, domain, context);
    await this.#showGrowth(instance, domain, context);
    const diverted = divertedDisk(devices, domain.devices);
    if (diverted) {
      const merge = `virsh blockcommit ${domain.name} ${diverted.id} --active --shallow --pivot`;
      return stalled(
        "DiskDiverted",
        `disk ${diverted.id} writes to ${diverted.backing}, which the next start will not use. Merge it back: ${merge}`,
      );
    }
    if (state === "Paused" || domain.state === "Running")
      return unfinished ?? ready(state, `it is ${state.toLowerCase()}`);
    if (domain.reason !== "ioerror") return waiting("Held", `libvirt has paused it (${domain.reason})`);

    // Resuming retries the write. If that fails the guest pauses again at once, which would bring us straight back.
    if (clock.elapsed() >= (this.#resumedAt.get(uuid) ?? -RESUME_EVERY) + RESUME_EVERY) {
      this.#resumedAt.set(uuid, clock.elapsed());
      await libvirt.resume(uuid);
    }
    return stalled(
      "DiskError",
      "it is paused because a disk write failed, most likely on a full pool. Free some space, and it goes on by itself",
    );
  }

  /** QEMU does not notice that an RBD image has grown. */
  async #showGrowth({ spec }: VirtualMachineInstance, domain: Observed, context: Context & Host): Promise<void> {
    const { libvirt } = context;
    const seen = this.#sizes.get(spec.uuid) ?? new Map<string, string>();
    this.#sizes.set(spec.uuid, seen);
    for (const { pool, image, size } of spec.attachments?.flatMap(({ rbd }) => rbd ?? []) ?? []) {
      const disk = domain.devices.find(({ kind, backing }) => kind === "disk" && backing === image);
      if (!disk || seen.get(image) === size) continue;
      if ((await libvirt.diskBytes(spec.uuid, disk.id)) < bytesOf(size)) {
        // QEMU sets the image to whatever size it is told, and the image may have grown again since.
        const bytes = await new Rbd(cephPoolName(pool), context).size(image);
        if (bytes) await libvirt.resizeDisk(spec.uuid, disk.id, bytes);
      }
      seen.set(image, size);
    }
  }
}
