import { openSync } from "node:fs";
import { mkdir, readFile, symlink, truncate, writeFile } from "node:fs/promises";
import { basename, dirname, join } from "node:path";
import { Gi } from "../../resources/values/size.ts";
import { exists } from "../../runtime/files.ts";
import { run } from "../../runtime/process.ts";
import type { LabNode } from "../lab.ts";

const SIZE = 20 * Gi;

/** A node's disks in a lab with Ceph: one for its OSD, and a spare. */
export const disksOf = ({ name, dir }: LabNode) =>
  ["disk", "spare"].map((role) => ({ file: join(dir, `${role}.img`), link: `/dev/disk/by-id/lab-${name}-${role}` }));

/**
 * Puts a loop device over each of the node's files, while /dev is still the machine's. This process holds them open,
 * and the kernel frees them when it ends. Returns what makes them appear in the node's own /dev.
 */
export async function attachDisks(node: LabNode): Promise<() => Promise<void>> {
  const attached: { name: string; link: string }[] = [];
  for (const { file, link } of disksOf(node)) {
    await writeFile(file, "", { flag: "a", mode: 0o600 });
    await truncate(file, SIZE);
    const device = (await run("losetup", ["--find", "--show", "--nooverlap", "--direct-io=on", file])).trim();
    openSync(device, "r");
    // Of a device that is open, this only marks it to be freed later.
    await run("losetup", ["--detach", device]);
    attached.push({ name: basename(device), link });
  }
  return async () => {
    for (const { name, link } of attached) {
      const numbers = (await readFile(`/sys/block/${name}/dev`, "utf8")).trim().split(":");
      await run("mknod", ["-m", "600", `/dev/${name}`, "b", ...numbers]);
      await mkdir(dirname(link), { recursive: true });
      await symlink(`../../${name}`, link);
    }
  };
}

/** Frees the loop devices of a node that was killed while it attached them. Resolves to one that is still there. */
export async function freeDisks(node: LabNode): Promise<string | undefined> {
  for (const { file } of disksOf(node)) {
    if (!(await exists(file))) continue;
    const [device] = (await run("losetup", ["--noheadings", "--output", "NAME", "--associated", file])).split("\n");
    if (!device) continue;
    await run("losetup", ["--detach", device]).catch(() => {});
    return device;
  }
  return undefined;
}
