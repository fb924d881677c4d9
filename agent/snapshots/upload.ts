import { dirname } from "node:path";
import type { Readable } from "node:stream";
import { bytesOf, formatSize, Mi } from "../../resources/values/size.ts";
import { ApiError } from "../../runtime/api-error.ts";
import { minutes } from "../../runtime/clock.ts";
import { type DiskFormat, identifyFile } from "../../runtime/disk-format.ts";
import { ProgramFailed } from "../../runtime/process.ts";
import { receiveFile } from "../../runtime/sparse-file.ts";
import { whileRoom } from "./files.ts";
import { pour, type Target, type World, withStaging } from "./fill.ts";

export interface Upload {
  body: Readable;
  /** As the request declared it. A body that ends sooner fails. */
  length: number;
  /** Takes the bytes as they are, whatever they look like. */
  raw: boolean;
}

/** `qemu-img check` found clusters that nothing uses, which harms no data. */
const ONLY_LEAKS = 3;

/** Makes the target from a file that anyone may have written. */
export async function receiveContent(name: string, upload: Upload, target: Target, world: World): Promise<void> {
  const { body, length, raw } = upload;
  const size = bytesOf(target.size);
  const refuse = (reason: string, why: string) => new ApiError(422, reason, `Volume ${name}: ${why}`);
  const tooLarge = (bytes: number) =>
    refuse("TooLarge", `its size of ${target.size} cannot hold ${formatSize(bytes)}; raise its spec.size`);
  // A qcow2 has its tables besides the data.
  if (length > size + size / 16 + 16 * Mi) throw tooLarge(length);

  await withStaging(target, world, async (file) => {
    await receiveFile(whileRoom(body.iterator({ destroyOnReturn: false }), dirname(file)), file);
    const found: DiskFormat = raw ? { format: "raw", bytes: length, external: false } : await identifyFile(file);
    if ("refusal" in found) throw refuse("UnsupportedFormat", found.refusal);
    if (found.external) {
      throw refuse("UnsupportedFormat", "the qcow2 depends on another file; flatten it first with: qemu-img convert");
    }
    if (found.bytes > size) throw tooLarge(found.bytes);
    if (found.format === "qcow2") {
      // QEMU reads zeros where a qcow2 has been cut short.
      const check = world.run("qemu-img", ["check", "-q", "-f", "qcow2", file], { deadline: minutes(30) });
      await check.catch((error) => {
        if (!(error instanceof ProgramFailed) || error.exitCode === null) throw error;
        if (error.exitCode !== ONLY_LEAKS) throw refuse("UnsupportedFormat", "the qcow2 is damaged or cut short");
      });
    }
    await pour({ name: file, format: found.format, bytes: found.bytes }, target, world);
  });
}
