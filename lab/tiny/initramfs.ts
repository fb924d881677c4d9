import { copyFile, mkdir, readdir, readFile, symlink, writeFile } from "node:fs/promises";
import { basename, dirname, join } from "node:path";
import { exists } from "../../runtime/files.ts";
import { run } from "../../runtime/process.ts";
import { MODULES, PLAIN_FILES, SCRIPTS } from "./recipe.ts";

const LIBRARIES = "lib/x86_64-linux-gnu";
const LOADER = "ld-linux-x86-64.so.2";

/** Writes the guest's root file system, from the unpacked packages in `debian`, as an uncompressed cpio archive. */
export async function buildInitramfs(debian: string, root: string, archive: string): Promise<void> {
  for (const folder of [
    "bin",
    "sbin",
    "dev",
    "proc",
    "sys",
    "run",
    "tmp",
    "mnt",
    "var/lib/dhcpv6",
    "lib64",
    LIBRARIES,
  ]) {
    await mkdir(join(root, folder), { recursive: true });
  }
  await symlink("../run", join(root, "var/run"));
  await addBusybox(debian, root);
  for (const program of ["sbin/qemu-ga", "sbin/dhcp6c", "bin/script"]) await addProgram(program, debian, root);
  await addModules(debian, root);
  for (const [path, script] of Object.entries(SCRIPTS)) await put(join(root, path), `#!/bin/sh\n${script}\n`, 0o755);
  await putFiles(root, PLAIN_FILES);

  const paths = (await readdir(root, { recursive: true })).filter((path) => !path.startsWith("var/run/")).sort();
  await run("cpio", ["--create", "--format=newc", "--owner=0:0", "-O", archive], {
    cwd: root,
    input: paths.join("\n"),
  });
}

export async function putFiles(root: string, files: Record<string, string>): Promise<void> {
  for (const [path, content] of Object.entries(files)) await put(join(root, path), content);
}

async function put(path: string, content: string | Uint8Array, mode = 0o644): Promise<void> {
  await mkdir(dirname(path), { recursive: true });
  await writeFile(path, content, { mode });
}

async function addBusybox(debian: string, root: string): Promise<void> {
  const busybox = join(debian, "bin/busybox");
  await copyFile(busybox, join(root, "bin/busybox"));
  const applets = (await run(busybox, ["--list"])).trim().split("\n");
  for (const applet of applets) if (applet !== "busybox") await symlink("busybox", join(root, "bin", applet));
  await symlink("../bin/busybox", join(root, "sbin/modprobe"));
}

async function addProgram(program: string, debian: string, root: string): Promise<void> {
  const file = join(debian, "usr", program);
  const loader = join(debian, LIBRARIES, LOADER);
  const folders = [join(debian, LIBRARIES), join(debian, "usr", LIBRARIES)];
  await copyFile(file, join(root, program));
  await copyFile(loader, join(root, "lib64", LOADER));
  const needed = await run(loader, ["--library-path", folders.join(":"), "--list", file]);
  for (const [, name = ""] of needed.matchAll(/^\s*(lib\S+) =>/gm)) {
    await copyFile(await findLibrary(program, name, folders), join(root, LIBRARIES, name));
  }
}

async function findLibrary(program: string, name: string, folders: string[]): Promise<string> {
  for (const folder of folders) if (await exists(join(folder, name))) return join(folder, name);
  throw new Error(
    `Image tiny: ${program} needs ${name}, which none of the recipe's packages holds. Build on Debian 12.`,
  );
}

async function addModules(debian: string, root: string): Promise<void> {
  const [version = ""] = await readdir(join(debian, "lib/modules"));
  const source = join(debian, "lib/modules", version);
  const nameOf = (path: string) => basename(path, ".ko").replaceAll("-", "_");
  const files = (await readdir(source, { recursive: true })).filter((path) => path.endsWith(".ko"));

  const wanted = new Set(MODULES.map(nameOf));
  for (const name of wanted) {
    const file = files.find((path) => nameOf(path) === name);
    if (!file) throw new Error(`Image tiny: Debian's kernel ${version} has no module ${name}. Build on Debian 12.`);
    const module = await readFile(join(source, file));
    const dependencies = /\0depends=([\w,-]+)\0/.exec(module.toString("latin1"))?.[1]?.split(",") ?? [];
    for (const dependency of dependencies) wanted.add(nameOf(dependency));
    await put(join(root, "lib/modules", version, basename(file)), withoutSignature(module));
  }
  await run(join(debian, "bin/busybox"), ["depmod", "-b", root, version]);
}

/** Checking a signature is slow under emulation. It trails the module, followed by its length and a marker. */
function withoutSignature(module: Buffer): Buffer {
  const marker = module.lastIndexOf("~Module signature appended~\n");
  return marker < 0 ? module : module.subarray(0, marker - 12 - module.readUInt32BE(marker - 4));
}
