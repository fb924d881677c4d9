import { mkdtemp, rm } from "node:fs/promises";
import { dirname, join } from "node:path";
import { bytesOf, Mi } from "../../resources/values/size.ts";
import { poolOf, type Volume } from "../../resources/volume.ts";
import type { NextCopy, Origin } from "../../resources/volume-copies.ts";
import { minutes } from "../../runtime/clock.ts";
import { diskBytes, identifyFile } from "../../runtime/disk-format.ts";
import type { Context } from "../../runtime/reconciler.ts";
import { receiveFile } from "../../runtime/sparse-file.ts";
import type { Host } from "../host.ts";
import { Peer } from "../peers/peer.ts";
import { growDisk, makeDisk, makeFolder } from "../storage/local-pool.ts";
import { COUNTED_CLONE, FEATURES, type Rbd } from "../storage/rbd.ts";
import { bytesTakenBy, convert, copyDeadline, type Medium, requireRoom, whileRoom } from "./files.ts";
import { type Pools, rbdOf } from "./parts.ts";

export type World = Host & Pools & Pick<Context, "clock" | "signal">;

/** A new copy with its place, where nothing is yet. */
export interface Target extends NextCopy {
  path: string;
  /** UEFI variables are raw in any pool, and keep their size to the byte. */
  firmware: boolean;
}

export const stagingFolder = (dir: string): string => join(dir, "incoming");

/** Lends `use` a name for a file that only passes through. In a Local pool it is on the filesystem of the copy. */
export async function withStaging(target: Target, world: World, use: (file: string) => Promise<void>): Promise<void> {
  const local = !rbdOf(target.pool, world);
  if (local) await makeFolder(target.path);
  const folder = await mkdtemp(join(local ? dirname(target.path) : stagingFolder(world.dir), "incoming-"));
  await use(join(folder, "content")).finally(() => rm(folder, { recursive: true, force: true }));
}

/** Fills the new copy of a clone, a rollback or a move. */
export async function fill(volume: Volume, target: Target, world: World): Promise<void> {
  const { origin } = target;
  if (!origin) return move(volume, target, world);
  if (origin.nodeName) {
    return withStaging(target, world, async (file) => {
      await fetchPart(origin, file, target.firmware, world);
      await fromPart(file, target, world);
    });
  }
  const rbd = rbdOf(origin.pool, world);
  if (!rbd) return fromPart(origin.path, target, world);
  // A clone in another pool would keep this one from ever being deleted.
  if (origin.pool !== target.pool) return pour(await imageAt(origin.path, rbd), target, world);
  await rbd.quick("clone", ...COUNTED_CLONE, ...FEATURES, origin.path, target.path);
  const bytes = bytesOf(target.size);
  // Otherwise each rollback would add a layer, and keep all the data that it replaced.
  if (target.purpose === "Rollback") await rbd.slow(["flatten", target.path], copyDeadline(bytes), world.signal);
  if (!target.firmware && Number(await rbd.size(target.path)) < bytes) {
    await rbd.quick("resize", "--no-progress", "--size", `${bytes / Mi}M`, target.path);
  }
}

async function move(volume: Volume, target: Target, world: World): Promise<void> {
  const { path = "" } = volume.status;
  const rbd = rbdOf(poolOf(volume), world);
  if (rbd) return pour(await imageAt(path, rbd), target, world, bytesOf(volume.status.used ?? "0Mi"));
  return pour(await fileAt(path, target), target, world, await bytesTakenBy(path));
}

async function fromPart(file: string, target: Target, world: World): Promise<void> {
  const medium = await fileAt(file, target);
  if (target.firmware || rbdOf(target.pool, world)) return pour(medium, target, world);
  await makeFolder(target.path);
  await makeDisk(target.path, Math.max(bytesOf(target.size), medium.bytes), file, world.run);
}

const fileAt = async (name: string, { firmware }: Target): Promise<Medium> => ({
  name,
  format: firmware ? "raw" : "qcow2",
  bytes: await diskBytes(name),
});

async function imageAt(path: string, rbd: Rbd): Promise<Medium> {
  const bytes = await rbd.size(path);
  if (bytes === undefined) throw new Error(`Ceph has no RBD image ${path} any more`);
  return { name: rbd.forQemu(path), format: "raw", bytes };
}

/** Copies a disk into the target, which then stands by itself. `needs` is about what that takes, where it is known. */
export async function pour(from: Medium, target: Target, world: World, needs = 0): Promise<void> {
  const { run, signal, bulk } = world;
  const { path, firmware } = target;
  const bytes = firmware ? from.bytes : Math.max(bytesOf(target.size), from.bytes);
  const rbd = rbdOf(target.pool, world);
  await bulk.run(async () => {
    signal.throwIfAborted();
    if (rbd) {
      await rbd.quick("create", ...FEATURES, "--size", `${bytes}B`, path);
      const args = ["convert", "-n", "-W", "--target-is-zero", "-t", "writeback", "-f", from.format, "-O", "raw"];
      await run("qemu-img", [...args, from.name, rbd.forQemu(path)], { deadline: copyDeadline(bytes), signal });
      return;
    }
    await makeFolder(path);
    await requireRoom(dirname(dirname(path)), needs);
    await convert(from, path, firmware ? "raw" : "qcow2", run, signal);
    if (!firmware && (await diskBytes(path)) < bytes) await growDisk(path, bytes, run);
  });
}

async function fetchPart(origin: Origin, file: string, firmware: boolean, { tls, signal }: World): Promise<void> {
  const { nodeName = "", endpoint, uid, volume } = origin;
  if (!endpoint) throw new Error(`Snapshot ${origin.snapshot} is on node ${nodeName}, which is not registered`);
  const peer = new Peer(nodeName, endpoint, tls);
  try {
    const path = `/snapshots/${uid}/part`;
    const body = await peer.send({ method: "GET", path, query: { volume }, patience: minutes(2), signal });
    await receiveFile(whileRoom(body, dirname(file)), file);
  } finally {
    peer.close();
  }
  const found = await identifyFile(file);
  if ("refusal" in found || found.external || found.format !== (firmware ? "raw" : "qcow2")) {
    throw new Error(`what node ${nodeName} sent of Snapshot ${origin.snapshot} is no disk`);
  }
}
