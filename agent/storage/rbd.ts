import { type Clock, type Duration, minutes, seconds } from "../../runtime/clock.ts";
import { ProgramFailed, type Run } from "../../runtime/process.ts";
import type { CephAccess, CephClient } from "../ceph/client.ts";
import { Lane } from "../lane.ts";

/**
 * There is no exclusive-lock. It is no fence, since any client takes it from another, and a dead holder's lock keeps a
 * disk from being written. The price is object-map, without which measuring and deleting look at every object.
 */
export const FEATURES = ["--image-feature", "layering,deep-flatten"];

/** Ceph then counts a snapshot's clones itself, and keeps a deleted one for as long as it has any. */
export const COUNTED_CLONE = ["--rbd-default-clone-format", "2"];

/** Begins the name of each RBD snapshot that is part of a Snapshot. */
export const SNAPSHOT_PREFIX = "snapshot-";
/** In an image's metadata: it is no Volume's any more, and stays only for its Snapshots. */
const RETIRED = "skerry.retired";

const MANY_AT_ONCE = ["--rbd-concurrent-management-ops", "64"];
const QUICK = seconds(20);
const SLOW = minutes(60);

export const Errno = { missing: 2, busy: 16, exists: 17, invalid: 22, hasSnapshots: 39, timedOut: 110 } as const;

export const failedWith = (error: unknown, ...codes: number[]): boolean =>
  error instanceof ProgramFailed && codes.includes(error.exitCode ?? -1);

/** For `catch`: turns these answers into undefined. */
export const unless =
  (...codes: number[]) =>
  (error: unknown): undefined => {
    if (!failedWith(error, ...codes)) throw error;
    return undefined;
  };

export interface RbdWorld {
  ceph: CephClient;
  run: Run;
  clock: Clock;
  signal: AbortSignal;
}

/** The images of one pool in Ceph, each named POOL/IMAGE. Calls that hang hold up no other pool's. */
export class Rbd {
  readonly pool: string;
  readonly #world: RbdWorld;
  readonly #lanes: Record<"quick" | "slow" | "measuring", Lane>;

  constructor(pool: string, world: RbdWorld) {
    this.pool = pool;
    this.#world = world;
    const lane = (width: number, patience: Duration) =>
      new Lane({ width, patience, queue: 1024, clock: world.clock, full: () => this.#silence() });
    this.#lanes = { quick: lane(8, QUICK), slow: lane(6, SLOW), measuring: lane(1, SLOW) };
  }

  /** For what takes a moment, whatever the image's size. */
  quick(...args: string[]): Promise<string> {
    return this.#call("quick", QUICK, args);
  }

  /** For what goes through all of an image. */
  slow(args: string[], deadline = SLOW, signal?: AbortSignal): Promise<string> {
    return this.#call("slow", deadline, [...args, "--no-progress", ...MANY_AT_ONCE], signal);
  }

  /** With those that are half made or half removed. */
  async list(): Promise<string[]> {
    const names: string[] = JSON.parse(await this.quick("ls", "--format", "json", this.pool));
    return names.map((name) => `${this.pool}/${name}`);
  }

  /** Undefined only where Ceph answers that there is no such image. */
  async size(image: string): Promise<number | undefined> {
    const info = await this.quick("info", "--format", "json", image).catch((error) => {
      // A missing keyring or pool has the same exit code.
      if (failedWith(error, Errno.missing) && /error opening image/.test(error.stderr)) return undefined;
      throw error;
    });
    return info === undefined ? undefined : JSON.parse(info).size;
  }

  /** The bytes of its objects and of its snapshots' objects, without what it shares with its parent. */
  async used(image: string): Promise<number> {
    const answer = await this.#call("measuring", minutes(15), ["du", "--format", "json", ...MANY_AT_ONCE, image]);
    const { images }: { images: { used_size: number }[] } = JSON.parse(answer);
    return images.reduce((sum, { used_size }) => sum + used_size, 0);
  }

  /**
   * Removes an image with its snapshots, and goes on from where an earlier try ended. One that has clones moves to
   * Ceph's trash, and goes with the last of them. One that has Snapshots stays, and goes with the last of those.
   * Fails as `busy` while a client has it open.
   */
  async remove(image: string, deadline?: Duration): Promise<void> {
    const remove = () => this.slow(["rm", "--rbd-move-parent-to-trash-on-remove=true", image], deadline);
    try {
      await remove();
    } catch (error) {
      if (failedWith(error, Errno.missing) && !(await this.list()).includes(image)) return;
      if (!failedWith(error, Errno.hasSnapshots)) throw error;
      if (await this.#hasParts(image)) {
        // The mark comes before the last look, so of this call and the last Snapshot's, one sees what the other did.
        await this.quick("image-meta", "set", image, RETIRED, image);
        if (await this.#hasParts(image)) return;
      }
      await this.slow(["snap", "purge", image], deadline);
      await remove();
    }
  }

  /** Removes the snapshots whose names begin so, and then an image that stayed only for them. Clones keep what they need. */
  async removeSnapshots(image: string, prefix: string): Promise<void> {
    const names = await this.#snapshotsOf(image);
    for (const name of names.filter((one) => one.startsWith(prefix))) {
      await this.quick("snap", "rm", "--no-progress", `${image}@${name}`).catch(unless(Errno.missing));
    }
    const mark = await this.quick("image-meta", "get", image, RETIRED).catch(unless(Errno.missing));
    // A clone inherits its parent's metadata, so the mark counts only on the image that it names.
    if (mark?.trim() === image) await this.remove(image);
  }

  async #hasParts(image: string): Promise<boolean> {
    return (await this.#snapshotsOf(image)).some((name) => name.startsWith(SNAPSHOT_PREFIX));
  }

  async #snapshotsOf(image: string): Promise<string[]> {
    const answer = await this.quick("snap", "ls", "--format", "json", image).catch(async (error) => {
      if (!failedWith(error, Errno.missing) || (await this.size(image)) !== undefined) throw error;
      return "[]";
    });
    return JSON.parse(answer).map(({ name }: { name: string }) => name);
  }

  /** Removing an image goes by way of the object rbd_trash, which a full pool would refuse to make. */
  async openTrash(): Promise<void> {
    const { run, signal } = this.#world;
    const { confFile, user } = this.#access();
    const args = ["--conf", confFile, "--id", user, "--pool", this.pool, "create", "rbd_trash"];
    await run("rados", args, { deadline: QUICK, signal }).catch((error) => {
      if (!(error instanceof ProgramFailed && error.stderr.includes("File exists"))) throw error;
    });
  }

  /** An image's name for qemu-img, which takes it as format raw. */
  forQemu(image: string): string {
    const access = this.#access();
    return `rbd:${image}:id=${access.user}:conf=${access.confFile.replace(/[\\:]/g, "\\$&")}`;
  }

  /** Copies a qcow2 file into an image that reads as zeros wherever it does not hold that file's bytes already. */
  async fill(image: string, file: string): Promise<void> {
    const { run, signal } = this.#world;
    const args = ["convert", "-n", "-W", "--target-is-zero", "-t", "writeback", "-f", "qcow2", "-O", "raw"];
    await this.#lanes.slow.run(() => run("qemu-img", [...args, file, this.forQemu(image)], { deadline: SLOW, signal }));
  }

  #call(
    lane: "quick" | "slow" | "measuring",
    deadline: Duration,
    args: string[],
    signal = this.#world.signal,
  ): Promise<string> {
    const { ceph } = this.#world;
    return this.#lanes[lane].run(() =>
      ceph.rbd(args, { deadline, signal }).catch((error) => {
        if (!(error instanceof ProgramFailed)) throw error;
        const { exitCode, stderr } = error;
        if ((exitCode ?? Errno.timedOut) === Errno.timedOut) throw this.#silence();
        // The lines before the last are librbd's log, whose times would make each try's message another.
        const cause = stderr
          .trim()
          .split("\n")
          .at(-1)
          ?.replace(/^\S+T\S+ \w+ +-?\d+ +/, "");
        const wayOut = /quota exceeded|No space left/.test(stderr) ? ". Raise the Pool's quota, or add OSDs" : "";
        throw new ProgramFailed(`in Ceph's pool ${this.pool}: ${cause}${wayOut}`, exitCode, stderr);
      }),
    );
  }

  #access(): CephAccess {
    const access = this.#world.ceph.access();
    if (!access) throw new Error("this node has no access to Ceph yet. See: kubectl describe cluster");
    return access;
  }

  #silence(): Error {
    return new Error(`Ceph did not answer in time for its pool ${this.pool}. See: kubectl skerry storage`);
  }
}
