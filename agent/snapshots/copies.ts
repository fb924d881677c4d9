import { mkdir, rm } from "node:fs/promises";
import { stalled, waiting } from "../../resources/definition/conditions.ts";
import { isDeleting, keyOf, type Reference } from "../../resources/definition/metadata.ts";
import { bytesOf } from "../../resources/values/size.ts";
import { holdsFirmware, isFilledByCopy, Volume } from "../../resources/volume.ts";
import { AWAITING_CONTENT, type NextCopy } from "../../resources/volume-copies.ts";
import { ApiError } from "../../runtime/api-error.ts";
import { type Duration, seconds, sleep } from "../../runtime/clock.ts";
import { messageOf } from "../../runtime/errors.ts";
import type { Context, Outcome } from "../../runtime/reconciler.ts";
import { CephDriver } from "../storage/ceph-driver.ts";
import { nextFile, removeVolume } from "../storage/local-pool.ts";
import { copyDeadline } from "./files.ts";
import { fill, stagingFolder, type Target, type World } from "./fill.ts";
import { Jobs } from "./jobs.ts";
import { driverOf, rbdOf } from "./parts.ts";
import { receiveContent, type Upload } from "./upload.ts";

/** How long a failure shows before the next attempt. */
const RETRY = seconds(5);
/** A caller may see that a Volume awaits its upload before this node does. */
const PATIENCE = seconds(10);

const DOING = {
  Clone: waiting("Cloning", "it is being made from its source"),
  Upload: waiting("Uploading", "its file is being received and converted"),
  Rollback: waiting("RollingBack", "its new copy is being made from the Snapshot"),
  Move: waiting("ChangingPool", "it is being copied to its new pool"),
};

const targetOf = (volume: Volume, copy: NextCopy, path: string): Target => ({
  ...copy,
  path,
  firmware: holdsFirmware(volume),
});

/**
 * Fills the new copies of this node's Volumes, and deletes the old ones. A place gets one attempt: after a failure or a
 * restart, a program may still be writing there, so the copy is given up and the controller orders another.
 */
export class Copies {
  readonly #filling: Jobs;
  readonly #removing: Jobs;
  /** By Volume: the place that this agent has chosen for it, and when a failure there was first seen. */
  readonly #places = new Map<string, { path: string; failedAt?: Duration }>();

  private constructor(signal: AbortSignal) {
    this.#filling = new Jobs(signal);
    this.#removing = new Jobs(signal);
  }

  static async open(dir: string, signal: AbortSignal): Promise<Copies> {
    await rm(stagingFolder(dir), { recursive: true, force: true });
    await mkdir(stagingFolder(dir), { mode: 0o700 });
    return new Copies(signal);
  }

  onNews(listener: (volume: Reference) => void): void {
    for (const jobs of [this.#filling, this.#removing]) jobs.onNews(listener);
  }

  forget(volume: Reference): void {
    for (const jobs of [this.#filling, this.#removing]) jobs.drop(volume);
    this.#places.delete(keyOf(volume));
  }

  /** The pass for a Volume whose copies call for one. Undefined leaves the Volume to its usual care. */
  pursue(volume: Volume, world: World & Context): Outcome<Volume> | undefined {
    const { metadata, status } = volume;
    const { nextCopy, oldCopy, neededBy } = status;
    if (this.#filling.find(metadata)?.id !== nextCopy?.path && !this.#filling.drop(metadata)) return {};
    if (nextCopy)
      return isDeleting(volume) || nextCopy.nodeName !== world.nodeName ? {} : this.#fill(volume, nextCopy, world);
    this.#places.delete(keyOf(metadata));
    if (oldCopy && this.#remove(volume, oldCopy, world)) return { status: { oldCopy: undefined } };
    if (!isDeleting(volume)) return !status.path && isFilledByCopy(volume) ? {} : undefined;
    if (oldCopy) return { verdict: waiting("Deleting", `waiting for its copy ${oldCopy.path} to be deleted`) };
    return neededBy
      ? { verdict: waiting("Deleting", `it goes once ${neededBy} has been made of it, or is deleted`) }
      : undefined;
  }

  /** Resolves once the Volume's new copy is whole. */
  async receive(uid: string, upload: Upload, world: World): Promise<void> {
    const { mirror, clock } = world;
    for (const began = clock.elapsed(); ; await sleep(clock, 50)) {
      const volume = mirror.all(Volume).find(({ metadata }) => metadata.uid === uid);
      if (volume && (volume.status.path || !volume.spec.source?.upload)) {
        const why = "takes no upload: only a Volume with spec.source.upload does, and only once. Choose a new name";
        throw new ApiError(409, "Conflict", `Volume ${volume.metadata.name} ${why}`);
      }
      const copy = volume?.status.nextCopy;
      const idle = volume && this.#placeOf(volume) && !this.#filling.find(volume.metadata);
      if (idle && copy?.path && copy.size === volume.spec.size) {
        const target = targetOf(volume, copy, copy.path);
        const ending = await this.#filling.begin(volume.metadata, copy.path, (signal) => {
          signal.addEventListener("abort", () =>
            upload.body.destroy(new ApiError(409, "Conflict", "it was called off")),
          );
          return receiveContent(volume.metadata.name, upload, target, { ...world, signal });
        }).ended;
        if ("error" in ending) throw ending.error;
        return;
      }
      if (clock.elapsed() - began < PATIENCE) continue;
      throw new ApiError(409, "Conflict", "the Volume is not ready for an upload, or is taking another; try again");
    }
  }

  #placeOf({ metadata, status }: Volume) {
    const place = this.#places.get(keyOf(metadata));
    return place?.path === status.nextCopy?.path ? place : undefined;
  }

  #fill(volume: Volume, copy: NextCopy, world: World): Outcome<Volume> {
    const { metadata } = volume;
    const { purpose, pool, nodeName } = copy;
    if (copy.whole) return {};
    const uploads = purpose === "Upload";
    const idle = waiting(AWAITING_CONTENT, `it waits for: kubectl skerry upload volume/${metadata.name} FILE`);
    if (!copy.path) {
      const driver = driverOf(pool, world);
      const path =
        driver instanceof CephDriver
          ? `${driver.rbd.pool}/${metadata.uid}.${copy.id}.0`
          : nextFile(driver.folder, volume, copy.id);
      this.#places.set(keyOf(metadata), { path });
      return { verdict: uploads ? idle : DOING[purpose], status: { nextCopy: { ...copy, path } } };
    }

    const givenUp = { status: { nextCopy: undefined, oldCopy: { pool, nodeName, path: copy.path } } };
    const place = this.#placeOf(volume);
    if (!place) return givenUp;
    const target = targetOf(volume, copy, place.path);
    const job =
      this.#filling.find(metadata) ??
      (uploads
        ? undefined
        : this.#filling.begin(metadata, place.path, (signal) => fill(volume, target, { ...world, signal })));
    if (!job?.ending) return { verdict: job ? DOING[purpose] : idle };
    if ("value" in job.ending) return { verdict: DOING[purpose], status: { nextCopy: { ...copy, whole: true } } };

    place.failedAt ??= world.clock.elapsed();
    const left = place.failedAt + RETRY - world.clock.elapsed();
    if (uploads || left <= 0) return givenUp;
    const wayOut = purpose === "Move" ? ", until its pool is set back" : "";
    const message = `${messageOf(job.ending.error)}. It is tried again${wayOut}`;
    return { verdict: stalled("CopyFailed", message), again: left };
  }

  /** Whether the copy is gone. The Volume is of use meanwhile. */
  #remove(volume: Volume, copy: NonNullable<Volume["status"]["oldCopy"]>, world: World & Context): boolean {
    const { metadata, status } = volume;
    const { path, pool, nodeName } = copy;
    if (path === status.path) throw new Error(`${path} is both its present copy and its old one`);
    const rbd = rbdOf(pool, world);
    if (!rbd && nodeName !== world.nodeName) {
      const message = `node ${nodeName} went away before it had deleted an old copy. Delete it there: ${path}`;
      world.events.record(volume, { type: "Warning", reason: "CopyLeftBehind", message });
      return true;
    }
    if (this.#removing.find(metadata)?.id !== path && !this.#removing.drop(metadata)) return false;
    const { ending } =
      this.#removing.find(metadata) ??
      this.#removing.begin(metadata, path, async (signal) => {
        try {
          await (rbd ? rbd.remove(path, copyDeadline(bytesOf(status.size ?? "0Mi"))) : removeVolume(path));
        } catch (error) {
          world.log.warn(messageOf(error), { volume: keyOf(metadata), copy: path });
          await sleep(world.clock, seconds(2), signal);
          throw error;
        }
      });
    if (!ending) return false;
    this.#removing.drop(metadata);
    return "value" in ending || this.#remove(volume, copy, world);
  }
}
