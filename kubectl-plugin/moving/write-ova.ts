import { createHash } from "node:crypto";
import { createWriteStream } from "node:fs";
import { open } from "node:fs/promises";
import { pipeline } from "node:stream/promises";
import { Mi } from "../../resources/values/size.ts";
import type { SourceDisk, SourceMachine } from "./source.ts";
import { streamVmdk } from "./stream-vmdk.ts";
import { BLOCK, padded, tarHeader } from "./tar.ts";
import { writeOvf } from "./write-ovf.ts";

export interface OutgoingDisk extends SourceDisk {
  capacityBytes: number;
  /** The disk, raw. */
  read(): AsyncIterable<Buffer>;
}

export type Outgoing = Omit<SourceMachine, "dropped" | "obstacles" | "disks"> & { disks: OutgoingDisk[] };

const sumLine = (name: string, hex: string) => `SHA256(${name})= ${hex}\n`;
const sha256 = (content: Buffer) => createHash("sha256").update(content).digest("hex");

/**
 * Writes an OVA to a new file in one pass. The descriptor and the manifest must come first, but tell of the disks'
 * files, so room is left for them, and the descriptor is filled up with spaces.
 */
export async function writeOva(path: string, machine: Outgoing, time: number): Promise<void> {
  const [ovf, manifest] = [`${machine.name}.ovf`, `${machine.name}.mf`];
  const disks = machine.disks.map((disk, at) => ({
    ...disk,
    file: { name: `${machine.name}-disk${at + 1}.vmdk`, declaredBytes: Number.MAX_SAFE_INTEGER },
  }));
  const descriptor = Buffer.alloc(Buffer.byteLength(writeOvf({ ...machine, disks })), " ");
  const sumsLength = [ovf, ...disks.map(({ file }) => file.name)]
    .map((name) => sumLine(name, "0".repeat(64)))
    .join("").length;

  const archive = await open(path, "wx", 0o600);
  async function put(offset: number, ...parts: Buffer[]) {
    const bytes = Buffer.concat(parts);
    for (let done = 0; done < bytes.length; )
      done += (await archive.write(bytes, done, undefined, offset + done)).bytesWritten;
  }
  try {
    const manifestAt = BLOCK + padded(descriptor.length);
    let end = manifestAt + BLOCK + padded(sumsLength);
    let sums = "";
    for (const { file, read, capacityBytes } of disks) {
      const hash = createHash("sha256");
      const output = createWriteStream(path, { flags: "r+", start: end + BLOCK, highWaterMark: Mi });
      await pipeline(async function* () {
        for await (const part of streamVmdk(file.name, read(), capacityBytes)) {
          hash.update(part);
          yield part;
        }
      }, output);
      file.declaredBytes = output.bytesWritten;
      sums += sumLine(file.name, hash.digest("hex"));
      await put(end, tarHeader(file.name, file.declaredBytes, time));
      end += BLOCK + padded(file.declaredBytes);
    }
    descriptor.write(writeOvf({ ...machine, disks }));
    await put(0, tarHeader(ovf, descriptor.length, time), descriptor);
    await put(manifestAt, tarHeader(manifest, sumsLength, time), Buffer.from(sumLine(ovf, sha256(descriptor)) + sums));
    await archive.truncate(end + 2 * BLOCK);
  } finally {
    await archive.close();
  }
}
