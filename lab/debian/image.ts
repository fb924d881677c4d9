import { copyFile, mkdir, open, readdir, readFile, rm } from "node:fs/promises";
import { join } from "node:path";
import { Mi } from "../../resources/values/size.ts";
import { minutes } from "../../runtime/clock.ts";
import { run } from "../../runtime/process.ts";
import { requirePrograms, systemPath } from "../../runtime/programs.ts";
import { cachedImage } from "../image-cache.ts";
import { putFiles } from "../tiny/initramfs.ts";
import * as recipe from "./recipe.ts";

/** The path of a Debian guest with cloud-init, an SSH server and the guest agent. It is built at the first call. */
export const debianImage = (): Promise<string> => cachedImage({ name: "debian", recipe, build });

const runSlowly = (program: string, args: string[], input = "") =>
  run(program, args, { input, deadline: minutes(30), env: { PATH: systemPath(), MTOOLS_SKIP_CHECK: "1" } });

async function build(workDir: string): Promise<string> {
  if (process.getuid?.() !== 0) throw new Error("Image debian: building it needs root. Try again with sudo");
  await requirePrograms("Image debian", {
    mmdebstrap: "mmdebstrap",
    mformat: "mtools",
    mke2fs: "e2fsprogs",
    sfdisk: "fdisk",
    "qemu-img": "qemu-utils",
  });
  const at = (name: string) => join(workDir, name);
  await install(at("root"));
  await gatherBootFiles(at("root"), at("boot"));
  await writeDisk(at("root"), at("boot"), at("disk.raw"));
  await runSlowly("qemu-img", ["convert", "-f", "raw", "-O", "qcow2", at("disk.raw"), at("disk.qcow2")]);
  return at("disk.qcow2");
}

async function install(root: string): Promise<void> {
  const options = ["--mode=root", "--variant=apt", "--dpkgopt=force-unsafe-io", `--include=${recipe.PACKAGES}`];
  // In a mount namespace of its own, a build that is killed leaves no /dev mounted in a folder that is then deleted.
  await runSlowly("unshare", ["--mount", "mmdebstrap", ...options, recipe.SUITE, root]);
  for (const path of recipe.REMOVED) await rm(join(root, path), { force: true });
  await putFiles(root, recipe.FILES);
  await runSlowly("chroot", [root, "systemctl", "--root=/", "enable", ...recipe.ENABLED_UNITS]);
  await runSlowly("chroot", [root, "systemctl", "--root=/", "mask", ...recipe.MASKED_UNITS]);
}

async function gatherBootFiles(root: string, boot: string): Promise<void> {
  const [version = ""] = await readdir(join(root, "usr/lib/modules"));
  const initrd = `/boot/initrd.img-${version}`;
  const modules = ["-m", "no", "-M", "no", `--include-modules=${recipe.INITRAMFS_MODULES}`];
  await runSlowly("chroot", [root, "mktirfs", "-o", initrd, ...modules, version]);
  await mkdir(join(boot, "EFI/BOOT"), { recursive: true });
  await copyFile(join(root, initrd), join(boot, "initrd"));
  await copyFile(join(root, `boot/vmlinuz-${version}`), join(boot, "vmlinuz"));
  await copyFile(join(root, "usr/lib/systemd/boot/efi/systemd-bootx64.efi"), join(boot, "EFI/BOOT/BOOTX64.EFI"));
  await putFiles(boot, recipe.BOOT_FILES);
}

/** Each program writes at an offset in the file, so nothing is mounted. */
async function writeDisk(root: string, boot: string, disk: string): Promise<void> {
  const { LAYOUT: at } = recipe;
  const file = await open(disk, "w");
  try {
    await file.truncate(at.end * Mi);
    const table = `label: dos\n${at.boot}MiB,${at.root - at.boot}MiB,ef,*\n${at.root}MiB,,83\n`;
    await runSlowly("sfdisk", ["--quiet", "--no-reread", "--no-tell-kernel", disk], table);
    await file.write(await readFile(join(root, "usr/lib/syslinux/mbr/mbr.bin")), 0, undefined, 0);
  } finally {
    await file.close();
  }

  const fat = ["-i", `${disk}@@${at.boot * Mi}`];
  const geometry = ["-t", `${at.root - at.boot}`, "-h", "64", "-s", "32", "-H", `${(at.boot * Mi) / 512}`];
  await runSlowly("mformat", [...fat, ...geometry, "-v", "BOOT", "::"]);
  await runSlowly("mcopy", ["-s", ...fat, ...(await readdir(boot)).map((name) => join(boot, name)), "::"]);
  await runSlowly(join(root, "usr/bin/syslinux"), ["--offset", `${at.boot * Mi}`, "--install", disk]);

  const ext4 = ["-q", "-F", "-t", "ext4", "-U", recipe.ROOT_UUID, "-E", `offset=${at.root * Mi},nodiscard`];
  await runSlowly("mke2fs", [...ext4, "-d", root, disk, `${at.end - at.root}M`]);
}
