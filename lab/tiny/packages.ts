import { mkdir, readdir } from "node:fs/promises";
import { join } from "node:path";
import { minutes } from "../../runtime/clock.ts";
import { messageOf } from "../../runtime/errors.ts";
import { run } from "../../runtime/process.ts";
import { KERNEL_METAPACKAGE, PACKAGES } from "./recipe.ts";

/** Downloads the image's Debian packages and unpacks them, without installing any. Returns the unpacked tree. */
export async function unpackPackages(workDir: string): Promise<string> {
  const downloads = join(workDir, "downloads");
  const tree = join(workDir, "debian");
  await mkdir(downloads);
  try {
    await run("apt-get", ["download", await kernelPackage(), ...PACKAGES], { cwd: downloads, deadline: minutes(10) });
  } catch (error) {
    throw new Error(`Image tiny: cannot download its packages: ${messageOf(error)}\nTry: sudo apt-get update`);
  }
  for (const file of await readdir(downloads)) {
    await run("dpkg", ["-x", join(downloads, file), tree], { deadline: minutes(3) });
  }
  return tree;
}

async function kernelPackage(): Promise<string> {
  const name = /Depends: (linux-image-\S+)/.exec(await run("apt-cache", ["depends", KERNEL_METAPACKAGE]))?.[1];
  if (!name) throw new Error(`apt knows no ${KERNEL_METAPACKAGE}`);
  return name;
}
