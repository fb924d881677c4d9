import { randomBytes } from "node:crypto";
import { type Verdict, waiting } from "../../resources/definition/conditions.ts";
import { bytesOf, Gi, Mi } from "../../resources/values/size.ts";
import type { Volume } from "../../resources/volume.ts";
import { type Clock, type Duration, seconds, sleep } from "../../runtime/clock.ts";
import { messageOf } from "../../runtime/errors.ts";
import type { Log } from "../../runtime/log.ts";
import type { Content, Disk, PoolDriver } from "./pool-driver.ts";
import { COUNTED_CLONE, Errno, FEATURES, failedWith, Rbd, type RbdWorld } from "./rbd.ts";
import { importImage, snapshotOf } from "./rbd-images.ts";

// RBD makes an image in several steps, so one that exists need not be whole, and a node that has been replaced may still
// be at work. So each attempt makes an image of its own, UID.VERSION.RANDOM, and the API decides between them: the
// Volume is the image that its status names. VERSION is that of the Volume as the attempt saw it.
export const ATTEMPT = /^(.+\/[0-9a-f-]{36}\.)(\d+)\.[0-9a-f]+$/;

const MEASURE_EVERY = seconds(60);
/** After this long a Volume says that it waits for an import. */
const IMPORT_PATIENCE = seconds(2);

/** A pool in Ceph, whose Volumes are RBD images. */
export class CephDriver implements PoolDriver {
  readonly rbd: Rbd;
  readonly #clock: Clock;
  readonly #log: Log;
  /** By Volume's uid: the latest attempt, until it is seen to be the Volume's, and the path that it was to replace. */
  readonly #attempts = new Map<string, { path: string; after: string | undefined; disk?: Disk }>();
  readonly #imports = new Map<string, Promise<void>>();
  readonly #measures = new Map<string, { used?: number | undefined; due: Duration; swept?: boolean }>();
  #trash: Promise<void> | undefined;

  constructor(pool: string, world: RbdWorld & { log: Log }) {
    this.rbd = new Rbd(pool, world);
    this.#clock = world.clock;
    this.#log = world.log;
  }

  async make(volume: Volume, content: Content): Promise<Disk | Verdict> {
    const { rbd } = this;
    if (content.of === "zeros") {
      const { bytes } = content;
      return this.#attempt(volume, (path) =>
        rbd.quick("create", ...FEATURES, "--size", `${bytes / Mi}M`, path).then(() => bytes),
      );
    }
    if (content.of === "firmware") {
      return this.#attempt(volume, async (path) => {
        await rbd.quick("import", "--no-progress", ...FEATURES, content.file, path);
        return (await rbd.size(path)) ?? 0;
      });
    }
    const { image, file, bytes } = content;
    const parent = snapshotOf(image, rbd);
    const clone = () =>
      this.#attempt(volume, (path) =>
        rbd.quick("clone", ...COUNTED_CLONE, ...FEATURES, parent, path).then(() => bytes),
      );
    if (!this.#imports.has(parent)) {
      try {
        return await clone();
      } catch (error) {
        if (!failedWith(error, Errno.missing)) throw error;
      }
    }
    const imported = await this.#imported(parent, () => importImage(image, file, bytes, rbd));
    return imported ? clone() : waiting("Importing", `Image ${image.metadata.name} is being copied into its pool`);
  }

  /** Has `create` make a whole image at a path that is new, and say its size. */
  async #attempt({ metadata, status }: Volume, create: (path: string) => Promise<number>): Promise<Disk> {
    const earlier = this.#attempts.get(metadata.uid);
    const after = status.path;
    if (earlier?.disk && earlier.after === after) return earlier.disk;
    if (earlier && !earlier.disk) await this.rbd.remove(earlier.path, seconds(20));
    const path = `${this.rbd.pool}/${metadata.uid}.${metadata.resourceVersion}.${randomBytes(3).toString("hex")}`;
    this.#attempts.set(metadata.uid, { path, after });
    const disk = { path, bytes: await create(path), used: 0 };
    this.#attempts.set(metadata.uid, { path, after, disk });
    this.#measures.set(path, { used: 0, due: this.#clock.elapsed() + seconds(10) });
    return disk;
  }

  async find(path: string): Promise<Disk | undefined> {
    for (const [uid, attempt] of this.#attempts) if (attempt.path === path) this.#attempts.delete(uid);
    const bytes = await this.rbd.size(path);
    if (bytes === undefined) return undefined;
    this.#trash ??= this.rbd.openTrash().catch((error) => {
      this.#trash = undefined;
      this.#log.warn(messageOf(error), { pool: this.rbd.pool });
    });
    void this.#measure(path);
    return { path, bytes, used: this.#measures.get(path)?.used };
  }

  async grow(path: string, bytes: number): Promise<void> {
    try {
      await this.rbd.quick("resize", "--no-progress", "--size", `${bytes / Mi}M`, path);
    } catch (error) {
      // rbd refuses both to shrink an image and to leave it as it is.
      if (!failedWith(error, Errno.invalid) || ((await this.rbd.size(path)) ?? 0) < bytes) throw error;
    }
  }

  async remove({ metadata, status }: Volume): Promise<Verdict | undefined> {
    const deadline = seconds(30 + bytesOf(status.size ?? "0Mi") / Gi);
    for (const path of await this.rbd.list()) {
      if (!path.startsWith(`${this.rbd.pool}/${metadata.uid}.`)) continue;
      try {
        await this.rbd.remove(path, deadline);
      } catch (error) {
        if (!failedWith(error, Errno.busy)) throw error;
        const message = `a client of Ceph has it open. One that has died lets go within a minute. See: rbd status ${path}`;
        return waiting("Deleting", message);
      }
      this.#measures.delete(path);
    }
    this.#attempts.delete(metadata.uid);
    return undefined;
  }

  /** Whether the import has finished. It goes on between calls, and the call that sees it fail throws. */
  async #imported(parent: string, begin: () => Promise<void>): Promise<boolean> {
    const running = this.#imports.get(parent) ?? begin();
    this.#imports.set(parent, running);
    const over = running.catch(() => {}).then(() => true);
    if (!(await Promise.race([over, sleep(this.#clock, IMPORT_PATIENCE)]))) return false;
    if (this.#imports.get(parent) === running) this.#imports.delete(parent);
    return running.then(() => true);
  }

  /** Looks at every object of the image, and so keeps to a hundredth of the time. */
  async #measure(path: string): Promise<void> {
    const began = this.#clock.elapsed();
    const known = this.#measures.get(path) ?? { due: began };
    if (began < known.due) return;
    this.#measures.set(path, known);
    known.due = Number.POSITIVE_INFINITY;
    try {
      known.used = await this.rbd.used(path);
      known.due = began + Math.max(MEASURE_EVERY, (this.#clock.elapsed() - began) * 100);
      if (!known.swept) await this.#removeLosers(path);
      known.swept = true;
    } catch (error) {
      known.due = this.#clock.elapsed() + MEASURE_EVERY;
      this.#log.warn(messageOf(error), { image: path });
    }
  }

  /** An attempt that began no later than the one that won can never become the Volume's. */
  async #removeLosers(winner: string): Promise<void> {
    const [, volume, version] = ATTEMPT.exec(winner) ?? [];
    for (const path of await this.rbd.list()) {
      const [, of, at] = ATTEMPT.exec(path) ?? [];
      if (path !== winner && of === volume && Number(at) <= Number(version)) await this.rbd.remove(path);
    }
  }
}
