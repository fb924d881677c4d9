import { ready, stalled, type Verdict, waiting } from "../../resources/definition/conditions.ts";
import type { VirtualMachineInstance } from "../../resources/virtual-machine-instance.ts";
import { type Duration, seconds } from "../../runtime/clock.ts";
import type { Context } from "../../runtime/reconciler.ts";
import type { Host } from "../host.ts";
import { corrections, divertedDisk } from "./drift.ts";
import type { Observed } from "./observe.ts";
import { descriptionOf, devicesOf, renderDomain, type Setting, toXml } from "./render.ts";

const RESUME_EVERY = seconds(10);

/** Keeps domains as their instances declare them. What it remembers only saves work: a new agent defines each anew. */
export class Upkeep {
  /** By UUID. libvirt rewrites what it is given, so an edit shows only against what it last gave back. */
  readonly #defined = new Map<string, { given: string; stored: string }>();
  readonly #resumedAt = new Map<string, Duration>();

  async define(instance: VirtualMachineInstance, setting: Setting, { libvirt }: Host): Promise<void> {
    const { uuid } = instance.spec;
    const given = renderDomain(instance, setting);
    await libvirt.define(given);
    this.#defined.set(uuid, { given, stored: await libvirt.xml(uuid, "stored") });
  }

  forget(uuid: string): void {
    this.#defined.delete(uuid);
    this.#resumedAt.delete(uuid);
  }

  /** Puts right what differs in a domain that is meant to go on running, and says how it is. */
  async tend(
    instance: VirtualMachineInstance,
    domain: Observed,
    setting: Setting,
    context: Context & Host,
  ): Promise<Verdict> {
    const { libvirt, log, clock } = context;
    const { uuid, machine, state } = instance.spec;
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

    const devices = devicesOf(machine, setting.paths);
    const changes = corrections(devices, domain.devices);
    for (const { change, device } of changes) {
      log.info(change, { domain: domain.name, device: device.id });
      await libvirt[change](uuid, toXml(device.element));
    }
    const diverted = divertedDisk(devices, domain.devices);
    if (diverted) {
      const merge = `virsh blockcommit ${domain.name} ${diverted.id} --active --shallow --pivot`;
      return stalled(
        "DiskDiverted",
        `disk ${diverted.id} writes to ${diverted.backing}, which the next start will not use. Merge it back: ${merge}`,
      );
    }
    if (state === "Paused" || domain.state === "Running") return ready(state, `it is ${state.toLowerCase()}`);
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
}
