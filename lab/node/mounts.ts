import { mkdir, open, readFile, realpath, symlink } from "node:fs/promises";
import { join } from "node:path";
import { exists } from "../../runtime/files.ts";
import { packageRoot } from "../../runtime/installation.ts";
import { run } from "../../runtime/process.ts";
import { prepareFrr } from "../frr.ts";
import { type LabNode, NODE_DATA } from "../lab.ts";

/** Folders that start empty in a node. That makes room for mount points which the machine does not have. */
const EMPTIED = ["/run", "/var/lib", "/var/log", "/var/cache", "/var/tmp", "/dev"];

/** The parts of a node that last, by their name in its folder. */
const KEPT = {
  skerry: NODE_DATA,
  "libvirt/etc": "/etc/libvirt",
  "libvirt/lib": "/var/lib/libvirt",
  "libvirt/log": "/var/log/libvirt",
  "libvirt/cache": "/var/cache/libvirt",
};

/** A node's only devices, by major and minor number. Those that the machine lacks are left out. */
const DEVICES = {
  null: [1, 3],
  zero: [1, 5],
  full: [1, 7],
  random: [1, 8],
  urandom: [1, 9],
  tty: [5, 0],
  "net/tun": [10, 200],
  fuse: [10, 229],
  kvm: [10, 232],
  "vhost-net": [10, 238],
};

const LINKS = {
  ptmx: "pts/ptmx",
  fd: "/proc/self/fd",
  stdin: "/proc/self/fd/0",
  stdout: "/proc/self/fd/1",
  stderr: "/proc/self/fd/2",
};

const mount = (...args: string[]) => run("mount", ["--no-mtab", "--no-canonicalize", ...args]);

/** The entries of emptied folders that must come back, because one of `paths` lies in them. */
export function entriesHolding(paths: string[]): string[] {
  const entries = paths.flatMap((path) =>
    EMPTIED.filter((folder) => path.startsWith(`${folder}/`)).map((folder) =>
      join(folder, path.slice(folder.length + 1).split("/")[0] ?? ""),
    ),
  );
  return [...new Set(entries)];
}

/** Without VT-x or AMD-V, a /dev/kvm is a stand-in such as PVM, under which an ordinary guest dies in its boot loader. */
export const hasVirtualization = (cpuinfo: string): boolean => /^flags\s*:.* (vmx|svm)( |$)/m.test(cpuinfo);

async function isOffered(device: string): Promise<boolean> {
  if (device === "kvm" && !hasVirtualization(await readFile("/proc/cpuinfo", "utf8"))) return false;
  return exists(`/dev/${device}`);
}

/** Gives this mount namespace the file system of a machine of its own. */
export async function mountNode(node: LabNode): Promise<void> {
  for (const name of Object.keys(KEPT)) await mkdir(join(node.dir, name), { recursive: true });
  const code = entriesHolding([packageRoot, await realpath(process.execPath)]);
  const wanted = [
    ...code.map((path) => ({ source: path, target: path })),
    ...Object.entries(KEPT).map(([name, target]) => ({ source: join(node.dir, name), target })),
  ];
  // A folder that is open can still be mounted elsewhere when its path has been covered.
  const binds = await Promise.all(wanted.map(async ({ source, target }) => ({ folder: await open(source), target })));
  const devices = [];
  for (const device of Object.entries(DEVICES)) if (await isOffered(device[0])) devices.push(device);

  await mount("-t", "proc", "proc", "/proc");
  // libvirt would go on finding the machine's cgroups in the mount table if they were merely covered.
  await run("umount", ["--no-mtab", "--lazy", "/sys"]);
  await mount("-t", "sysfs", "-o", "ro", "sysfs", "/sys");
  // On an empty tmpfs crun starts containers without cgroups. On sysfs it refuses to.
  await mount("-t", "tmpfs", "-o", "ro", "tmpfs", "/sys/fs/cgroup");
  for (const folder of EMPTIED) await mount("-t", "tmpfs", "-o", "mode=755", "tmpfs", folder);
  await populateDev(devices);
  for (const { folder, target } of binds) {
    await mkdir(target, { recursive: true });
    await mount("--rbind", `/proc/${process.pid}/fd/${folder.fd}`, target);
    await folder.close();
  }
  if (await exists("/etc/ceph")) await mount("-t", "tmpfs", "-o", "mode=755", "tmpfs", "/etc/ceph");
  await mkdir("/run/lock", { recursive: true });
  await prepareFrr("skerry");
  await shieldKernel();
  await allowProcInContainers();
  // libvirt spends a second on probing each emulator that it finds.
  await mask("/usr/bin/qemu-system-i386");
}

async function populateDev(devices: [string, number[]][]): Promise<void> {
  for (const folder of ["net", "pts", "shm"]) await mkdir(`/dev/${folder}`);
  for (const [name, numbers] of devices) await run("mknod", ["-m", "666", `/dev/${name}`, "c", ...numbers.map(String)]);
  for (const [name, target] of Object.entries(LINKS)) await symlink(target, `/dev/${name}`);
  await mount("-t", "devpts", "-o", "newinstance,ptmxmode=666,mode=620,gid=5", "devpts", "/dev/pts");
}

async function mask(file: string): Promise<void> {
  if (await exists(file)) await mount("--bind", "/dev/null", file);
}

/**
 * The kernel lets a user namespace mount a /proc only where one is mounted with nothing masked. This one lies under
 * another mount, so no path leads to it, and a user namespace has no right to what the node's masks cover.
 */
async function allowProcInContainers(): Promise<void> {
  await mkdir("/run/covered/proc", { recursive: true });
  await mount("-t", "proc", "proc", "/run/covered/proc");
  await mount("-t", "tmpfs", "-o", "ro", "tmpfs", "/run/covered");
}

/** Of the kernel's settings, only those of the network are the node's own. */
async function shieldKernel(): Promise<void> {
  await mask("/proc/sysrq-trigger");
  for (const part of ["kernel", "vm", "fs"])
    await mount("--bind", "-o", "ro", `/proc/sys/${part}`, `/proc/sys/${part}`);
}
