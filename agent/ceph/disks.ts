import { constants, open, readdir, realpath, stat } from "node:fs/promises";
import { join } from "node:path";
import { Mi } from "../../resources/values/size.ts";
import { minutes, seconds } from "../../runtime/clock.ts";
import { hasCode } from "../../runtime/errors.ts";
import { exists, readText, unlessMissing } from "../../runtime/files.ts";
import { ProgramFailed, type Run } from "../../runtime/process.ts";

// A dying disk can hang a read for minutes, so only child processes read from disks.

export interface Disk {
  /** The same for all the paths that lead to it. */
  identity: string;
  size: number;
  rotational: boolean;
  /** Its folder in sysfs. A file has none. */
  sysfs?: string;
}

export type Contents = { kind: "Nothing" } | { kind: "BlueStore"; uuid: string } | { kind: "Foreign"; what: string };

const LINK_FOLDERS = ["/dev/disk/by-id", "/dev/disk/by-path"];
const deadline = seconds(15);

/** Undefined where the path leads to neither a block device nor a file. */
export async function findDisk(path: string): Promise<Disk | undefined> {
  const found = await stat(path).catch((error) =>
    hasCode(error, "ENOENT", "ENOTDIR") ? undefined : Promise.reject(error),
  );
  if (found?.isFile()) return { identity: `file ${found.dev} ${found.ino}`, size: found.size, rotational: false };
  if (!found?.isBlockDevice()) return undefined;
  const [major, minor] = [(found.rdev >>> 8) & 0xfff, (found.rdev & 0xff) | ((found.rdev >>> 12) & 0xfff00)];
  const sysfs = await unlessMissing(realpath(`/sys/dev/block/${major}:${minor}`));
  if (!sysfs) return undefined;
  // A partition has its queue in the folder of its disk.
  const spins =
    (await readText(join(sysfs, "queue/rotational"))) ?? (await readText(join(sysfs, "../queue/rotational")));
  const size = Number(await readText(join(sysfs, "size"))) * 512;
  return size > 0 ? { identity: sysfs, size, rotational: Number(spins) === 1, sysfs } : undefined;
}

/** The whole disks that have a stable link, each once. Nothing else is ever looked at. */
export async function listDisks(): Promise<(Disk & { path: string })[]> {
  const disks = new Map<string, Disk & { path: string }>();
  for (const folder of LINK_FOLDERS) {
    for (const name of ((await unlessMissing(readdir(folder))) ?? []).sort()) {
      const path = join(folder, name);
      const disk = await findDisk(path);
      // The block devices of guests, which Ceph or the kernel serves, are no disks of this node.
      if (!disk?.sysfs || disks.has(disk.identity) || /\/(rbd|nbd|sr|zram|dm-)\d+$/.test(disk.sysfs)) continue;
      if (!(await exists(join(disk.sysfs, "partition")))) disks.set(disk.identity, { ...disk, path });
    }
  }
  return [...disks.values()];
}

const unlessExit = (exitCode: number) => (error: unknown) =>
  error instanceof ProgramFailed && error.exitCode === exitCode ? undefined : Promise.reject(error);

/** Throws where the disk cannot be read, which is no sign that it is empty. */
export async function contentsOf(path: string, { sysfs }: Disk, run: Run): Promise<Contents> {
  const foreign = (what: string): Contents => ({ kind: "Foreign", what });
  const uuid = /^bluestore block device\n([0-9a-f-]{36})\n/.exec(
    await run("head", ["-c", "60", path], { deadline }),
  )?.[1];
  if (uuid) return { kind: "BlueStore", uuid };
  if (sysfs) {
    const [holder] = await readdir(join(sysfs, "holders"));
    if (holder) return foreign(`a part of ${holder}`);
    for (const entry of await readdir(sysfs, { withFileTypes: true })) {
      if (entry.isDirectory() && (await exists(join(sysfs, entry.name, "partition")))) return foreign("partitions");
    }
  }
  // wipefs only lists here. Unlike blkid, it does not give up on a disk with several signatures.
  const types = await run("wipefs", ["--no-act", "--noheadings", "--output", "TYPE", path], { deadline });
  if (types.trim()) return foreign(`a signature of ${[...new Set(types.trim().split(/\s+/))].join(" and ")}`);
  const same = await run("cmp", ["--bytes", `${Mi}`, path, "/dev/zero"], { deadline }).catch(unlessExit(1));
  return same === undefined ? foreign("data of an unknown kind") : { kind: "Nothing" };
}

/** Whether the kernel has the disk, or a partition of it, mounted, as swap, or under RAID or LVM. */
export async function isInUse(path: string, { sysfs }: Disk): Promise<boolean> {
  if (!sysfs) return false;
  try {
    await (await open(path, constants.O_RDONLY | constants.O_EXCL | constants.O_NONBLOCK)).close();
    return false;
  } catch (error) {
    if (hasCode(error, "EBUSY")) return true;
    throw error;
  }
}

/** Makes a disk count as empty. The first block goes last: until then, it still says whose the disk is. */
export async function clearDisk(path: string, run: Run): Promise<void> {
  const zero = (...where: string[]) =>
    run("dd", ["if=/dev/zero", `of=${path}`, "bs=4096", "conv=notrunc,nocreat,fsync", ...where], {
      deadline: minutes(1),
      tied: true,
    });
  await zero("seek=1", "count=1023");
  await run("wipefs", ["--all", "--force", path], { deadline });
  await zero("count=1");
}
