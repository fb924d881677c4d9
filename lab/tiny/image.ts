import { copyFile, mkdir, readdir } from "node:fs/promises";
import { join } from "node:path";
import { run } from "../../runtime/process.ts";
import { requirePrograms } from "../../runtime/programs.ts";
import { cachedImage } from "../image-cache.ts";
import { buildInitramfs, putFiles } from "./initramfs.ts";
import { unpackPackages } from "./packages.ts";
import * as recipe from "./recipe.ts";

export const tinyImage = (folder?: string): Promise<string> => cachedImage({ name: "tiny", recipe, build }, folder);

/** The disk is one FAT file system with no partition table, which SeaBIOS and OVMF both boot. */
async function build(workDir: string): Promise<string> {
  await requirePrograms("Image tiny", { "apt-get": "apt", cpio: "cpio", mformat: "mtools", "qemu-img": "qemu-utils" });
  const debian = await unpackPackages(workDir);
  const boot = join(workDir, "boot");
  await mkdir(join(boot, "EFI/BOOT"), { recursive: true });
  const kernel = (await readdir(join(debian, "boot"))).find((file) => file.startsWith("vmlinuz")) ?? "vmlinuz";
  await copyFile(join(debian, "boot", kernel), join(boot, "vmlinuz"));
  await copyFile(join(debian, "usr/lib/systemd/boot/efi/systemd-bootx64.efi"), join(boot, "EFI/BOOT/BOOTX64.EFI"));
  await putFiles(boot, recipe.BOOT_FILES);
  await buildInitramfs(debian, join(workDir, "root"), join(boot, "initrd"));

  const inWorkDir = { cwd: workDir, env: { MTOOLS_SKIP_CHECK: "1" } };
  const geometry = ["-t", String(recipe.DISK_MIB), "-h", "64", "-s", "32"];
  await run("mformat", ["-C", "-i", "disk.raw", ...geometry, "-v", "TINY", "::"], inWorkDir);
  const files = (await readdir(boot)).map((file) => join("boot", file));
  await run("mcopy", ["-s", "-i", "disk.raw", ...files, "::"], inWorkDir);
  await run(join(debian, "usr/bin/syslinux"), ["--install", "disk.raw"], inWorkDir);
  await run("qemu-img", ["convert", "-f", "raw", "-O", "qcow2", "disk.raw", "disk.qcow2"], inWorkDir);
  return join(workDir, "disk.qcow2");
}
