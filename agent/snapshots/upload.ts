import { rm } from "node:fs/promises";
import { dirname } from "node:path";
import type { Readable } from "node:stream";
import { bytesOf, formatSize } from "../../resources/values/size.ts";
import { ApiError } from "../../runtime/api-error.ts";
import { diskBytes } from "../../runtime/disk-format.ts";
import { publish } from "../../runtime/files.ts";
import { writeSparse } from "../../runtime/sparse-file.ts";
import { receiveWithHeadStart } from "../intake/head-start.ts";
import { BadImage, convertImage, largestFile, openImage } from "../intake/intake.ts";
import { growDisk } from "../storage/local-pool.ts";
import { whileRoom } from "./files.ts";
import { pour, type Target, type World, withStaging } from "./fill.ts";
import { rbdOf } from "./parts.ts";

export interface Upload {
  body: Readable;
  /** As the request declared it. A body that ends sooner fails. */
  length: number;
  /** Takes the bytes as they are, whatever they look like. */
  raw: boolean;
}

/** Makes the target from a file that anyone may have written. */
export async function receiveContent(name: string, upload: Upload, target: Target, world: World): Promise<void> {
  const { body, length, raw } = upload;
  const { signal, bulk } = world;
  const size = bytesOf(target.size);
  const largest = { bytes: size, words: `the Volume's declared size of ${target.size}; raise its spec.size` };
  const inCeph = rbdOf(target.pool, world) !== undefined;
  try {
    if (length > largestFile(size)) {
      throw new BadImage("TooLarge", `the file has ${formatSize(length)}, more than ${largest.words}`);
    }
    await withStaging(target, world, async (file) => {
      const converted = `${file}.qcow2`;
      const chunks = whileRoom(body.iterator({ destroyOnReturn: false }), dirname(file));
      const isMade = raw
        ? await writeSparse(chunks, file).then(() => false)
        : await receiveWithHeadStart({ chunks, length, largest: size, signal }, file, converted);
      const image = await bulk.run(() => openImage(file, { largest, raw, signal }));
      // Whatever writes to Ceph holds its key, and so gets no file that it would have to interpret.
      if (inCeph && image.format === "raw")
        return pour({ name: file, format: "raw", bytes: image.bytes }, target, world);
      await bulk.run(() => convertImage(image, converted, signal, isMade && image.format === "vmdk"));
      await rm(file);
      const bytes = await diskBytes(converted);
      if (inCeph) return pour({ name: converted, format: "qcow2", bytes }, target, world);
      if (bytes < size) await growDisk(converted, size, world.run);
      await publish(converted, target.path);
    });
  } catch (error) {
    throw error instanceof BadImage ? new ApiError(422, error.reason, `Volume ${name}: ${error.message}`) : error;
  }
}
