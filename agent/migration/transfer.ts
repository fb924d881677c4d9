import { stat } from "node:fs/promises";
import { basename } from "node:path";
import type { Departure, DepartureStatus } from "../../resources/transfer.ts";
import { bytesOf } from "../../resources/values/size.ts";
import type { VirtualMachineInstance } from "../../resources/virtual-machine-instance.ts";
import { aborted, type Duration, seconds, sleep } from "../../runtime/clock.ts";
import { diskBytes } from "../../runtime/disk-format.ts";
import { messageOf } from "../../runtime/errors.ts";
import { unlessMissing } from "../../runtime/files.ts";
import type { Context } from "../../runtime/reconciler.ts";
import { SEED_FILES, seedFile } from "../cloud-init/seeds.ts";
import { readDefinition } from "../domains/observe.ts";
import { logFile } from "../domains/setting.ts";
import type { Host } from "../host.ts";
import { layersOf } from "../storage/local-pool.ts";
import { tpmSocket } from "../tpm/socket.ts";
import type { Berth, Offer } from "./arrivals.ts";
import { Meter, sendFile } from "./files.ts";
import { handOver, wasHandedOver } from "./hand-over.ts";
import type { Receiver } from "./passage.ts";
import { retarget } from "./retarget.ts";

export type Result = Omit<DepartureStatus, "toInstance">;

/** How long libvirt gets to end a migration in good order, before its connections are cut. */
const ABORT_GRACE = seconds(5);

/** One attempt to send an instance to another node. */
export class Transfer {
  /** Whether the other node has agreed to take it. */
  accepted = false;
  readonly #onAccepted: () => void;
  readonly #off = new AbortController();
  readonly #instance: VirtualMachineInstance;
  readonly #departure: Departure;
  readonly #world: Context & Host;
  readonly #peer: Receiver;
  readonly #meter: Meter;
  readonly #stop = new AbortController();
  /** Of the files that are sent as they are. */
  #fileBytes = 0;
  /** What the hand-over adds to libvirt's own downtime. */
  #handOverTime: Duration | undefined;

  constructor(instance: VirtualMachineInstance, departure: Departure, world: Context & Host, onAccepted: () => void) {
    this.#onAccepted = onAccepted;
    this.#instance = instance;
    this.#departure = departure;
    this.#world = world;
    this.#peer = world.passage.receiverOf(departure);
    this.#meter = new Meter(departure.bandwidth, world.clock);
  }

  abort(why: string): void {
    this.#stop.abort(new Error(why));
  }

  /** Lets a move of disks alone begin to copy. */
  guestIsOff(): void {
    this.#off.abort();
  }

  async progress(): Promise<Result> {
    const job = this.#departure.live ? await this.#job("current") : undefined;
    const { sent } = this.#meter;
    const memory = job?.countsMemory ? 0 : bytesOf(this.#instance.spec.machine.memory);
    return {
      phase: "Sending",
      sent: sent + (job?.sent ?? 0),
      // Before libvirt's job has begun, it is not known how much there is.
      remaining: this.#departure.live ? job && job.remaining + memory : Math.max(this.#fileBytes - sent, 0),
      throttle: job?.throttle || undefined,
    };
  }

  /** Sends, unless aborted already, and then finds out how it went. */
  async run(): Promise<Result> {
    const { clock, signal } = this.#world;
    const { deadlineSeconds, live } = this.#departure;
    const late = `it was not across within its deadline of ${deadlineSeconds} s; allow more time or bandwidth`;
    const cancel = clock.after(seconds(deadlineSeconds), () => this.abort(late));
    const stopping = () => this.abort("the agent that sent it was stopped");
    signal.addEventListener("abort", stopping);
    const failure = await this.#send().then(
      () => undefined,
      (error) =>
        messageOf(this.#stop.signal.reason ?? error)
          .trim()
          .slice(0, 1000),
    );
    cancel();
    signal.removeEventListener("abort", stopping);
    try {
      if (live ? !(await this.#settle()) : failure) return { phase: "Failed", failure };
      const job = live ? await this.#job("completed") : undefined;
      const measured = job && this.#handOverTime !== undefined && job.downtime + Math.round(this.#handOverTime);
      return {
        phase: "Sent",
        sent: this.#meter.sent + (job?.sent ?? 0),
        remaining: 0,
        downtimeMilliseconds: measured || undefined,
      };
    } finally {
      this.#peer.close();
    }
  }

  #job(which: "current" | "completed") {
    return this.#world.libvirt.job(this.#instance.spec.uuid, which).catch(() => undefined);
  }

  async #send(): Promise<void> {
    const { signal } = this.#stop;
    signal.throwIfAborted();
    // An earlier agent may have finished the move, and never reached the API to say so.
    if (await wasHandedOver(this.#world, this.#departure)) return;
    const { live, files, toInstance } = this.#departure;
    const { uuid, machine } = this.#instance.spec;
    if (live && this.#world.stillness.owes(uuid)) throw new Error("its guest is yet to be thawed after a Snapshot");
    const there = `/arrivals/${toInstance}`;
    // QEMU copies what the guest can write to, but for UEFI variables and the TPM, which it brings along in memory.
    const mirrored = (volume: string) =>
      live && machine.disks.some((disk) => disk.volume === volume && disk.type === "Disk");

    const offer: Offer = {};
    const whole: { volume: string; file: string }[] = [];
    for (const { volume, path } of files) {
      const layers = await layersOf(path);
      const sizes = await Promise.all(layers.map((file) => stat(file)));
      const needs = sizes.reduce((sum, { blocks }) => sum + blocks * 512, 0);
      offer[volume] = { needs, blank: mirrored(volume) ? await diskBytes(path) : undefined };
      if (mirrored(volume)) continue;
      whole.push(...layers.map((file) => ({ volume, file })));
      this.#fileBytes += sizes.reduce((sum, { size }) => sum + size, 0);
    }
    const berth = await this.#peer.ask<Berth>({ method: "POST", path: `${there}/prepare`, body: offer, signal });
    this.accepted = true;
    if (!live) {
      this.#onAccepted();
      await Promise.race([aborted(this.#off.signal), aborted(signal)]);
      signal.throwIfAborted();
    }

    for (const { volume, file } of whole) {
      const query = { volume, name: basename(file) };
      const unchanged = await sendFile(file, this.#peer, this.#meter, { path: `${there}/file`, query, signal });
      if (!unchanged && !live) throw new Error(`Volume ${volume} changed while it was copied`);
    }
    const log = logFile(this.#world.dir, uuid);
    if (await this.#world.files.exists(log)) {
      await unlessMissing(sendFile(log, this.#peer, this.#meter, { path: `${there}/log`, signal }));
    }
    if (!live) return;

    for (const name of machine.cloudInit ? SEED_FILES : []) {
      const request = { path: `${there}/seed`, query: { name }, signal };
      await sendFile(seedFile(this.#world.dir, uuid, name), this.#peer, this.#meter, request);
    }
    const paths = new Map([[log, berth.logFile]]).set(seedFile(this.#world.dir, uuid), berth.seedFile ?? "");
    for (const { volume, path } of files) paths.set(path, berth.files.find((one) => one.volume === volume)?.path ?? "");
    for (const { mac, virtualFunction } of machine.interfaces) {
      if (virtualFunction?.link) paths.set(virtualFunction.link, berth.links?.[mac] ?? "");
    }
    if (machine.tpmVolume) {
      await this.#peer.ask({ method: "POST", path: `${there}/tpm`, patience: seconds(90), signal });
      paths.set(tpmSocket(this.#instance.metadata.uid), tpmSocket(toInstance));
    }
    const xml = await this.#world.libvirt.xml(uuid, "migratable");
    const { devices } = readDefinition(xml);
    const copyDisks = files
      .filter(({ volume }) => mirrored(volume))
      .map(({ volume, path }) => {
        const disk = devices.find(({ backing }) => backing === path);
        // Nothing would fill the empty disk that is to take its place.
        if (!disk) throw new Error(`Volume ${volume} is not plugged in; try again once it is`);
        return disk.id;
      });
    await this.#sendFlows();
    await this.#migrate(retarget(xml, paths, { name: berth.name, uid: toInstance }, berth.ceph), copyDisks);
  }

  /** Tells the other node's firewall of the guest's connections. Without that, only some of them would go on. */
  async #sendFlows(): Promise<void> {
    const { guard, log } = this.#world;
    try {
      const body = await guard.flowsOf(this.#instance);
      const path = `/arrivals/${this.#departure.toInstance}/flows`;
      if (body) await this.#peer.ask({ method: "POST", path, body, patience: seconds(10) });
    } catch (error) {
      log.warn(`the firewall's connections did not follow: ${messageOf(error)}`, { node: this.#peer.node });
    }
  }

  async #migrate(xml: string, copyDisks: string[]): Promise<void> {
    const { libvirt, clock, passage } = this.#world;
    const { port, toInstance, bandwidth, autoConverge } = this.#departure;
    const hasEnded = await passage.watchQemu(this.#instance);
    const relay = passage.relay(port);
    const over = new AbortController();
    let handingOver: Promise<unknown> | undefined;
    try {
      await relay.open(
        (channel) => this.#peer.tunnel(`/arrivals/${toInstance}/${channel}`),
        () => {
          // Again, for those that were opened while its memory was copied.
          handingOver ??= Promise.all([this.#handOverEarly(hasEnded, over.signal), this.#sendFlows()]);
        },
      );
      this.#stop.signal.throwIfAborted();
      void Promise.race([aborted(this.#stop.signal), aborted(over.signal)]).then(async () => {
        for (const began = clock.elapsed(); !over.signal.aborted; await sleep(clock, 250, over.signal)) {
          if (clock.elapsed() - began > ABORT_GRACE) return relay.close();
          libvirt.abortJob(this.#instance.spec.uuid).catch(() => {});
        }
      });
      const { daemonSocket, ports } = relay;
      await libvirt.migrate(this.#instance.spec.uuid, { daemonSocket, ports, xml, copyDisks, bandwidth, autoConverge });
    } catch (error) {
      throw relay.trouble ?? error;
    } finally {
      over.abort();
      relay.close();
      await handingOver;
    }
  }

  /** libvirt looks only every 200 ms whether the old QEMU has ended, and the guest would stand still meanwhile. */
  async #handOverEarly(hasEnded: () => Promise<boolean>, over: AbortSignal): Promise<void> {
    const { clock, log } = this.#world;
    const began = clock.elapsed();
    try {
      while (!over.aborted && !(await hasEnded())) await sleep(clock, 2);
      if (over.aborted && !(await this.#hasMigrated())) return;
      await handOver(this.#world, this.#departure, this.#peer);
      this.#handOverTime = clock.elapsed() - began;
    } catch (error) {
      log.warn(`the guest waits for the controller to resume it: ${messageOf(error)}`, { node: this.#peer.node });
    }
  }

  async #hasMigrated(): Promise<boolean> {
    const domain = await this.#world.libvirt.find(this.#instance.spec.uuid);
    return domain?.state === "ShutOff" && domain.reason === "migrated";
  }

  /** Whether the guest is the other node's now. It waits for libvirt's word, however long that takes. */
  async #settle(): Promise<boolean> {
    const { libvirt, clock, log, signal } = this.#world;
    const { uuid } = this.#instance.spec;
    for (; ; await sleep(clock, 250, signal)) {
      signal.throwIfAborted();
      try {
        if (this.#handOverTime !== undefined) return true;
        const before = await libvirt.find(uuid);
        const recorded = await wasHandedOver(this.#world, this.#departure);
        if (!recorded && before && before.state !== "ShutOff" && (await libvirt.job(uuid, "current"))) {
          await libvirt.abortJob(uuid);
          continue;
        }
        if (recorded || (await this.#hasMigrated())) {
          await handOver(this.#world, this.#departure, this.#peer).catch(() => {});
          return true;
        }
        // A libvirtd that restarted at the very end leaves the choice to its user. The new copy has never run.
        const domain = await libvirt.find(uuid);
        if (domain?.state === "Paused" && domain.reason === "migration") await libvirt.resume(uuid);
        return false;
      } catch (error) {
        log.debug(`a migration is not settled yet: ${messageOf(error)}`, { uuid });
      }
    }
  }
}
