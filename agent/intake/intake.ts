// A file that anyone may have written becomes a qcow2 of Skerry's own here, for an Image and for a Volume alike.
import { chown, rename, rm, writeFile } from "node:fs/promises";
import { dirname } from "node:path";
import { formatSize, Mi } from "../../resources/values/size.ts";
import { boundedCommand, OutOfBounds, runBounded } from "../../runtime/bounded-run.ts";
import { minutes, sleep, systemClock } from "../../runtime/clock.ts";
import { identifyFile } from "../../runtime/disk-format.ts";
import { chunksOf, seekable, wholeFile } from "../../runtime/extents.ts";
import { flush } from "../../runtime/files.ts";
import { type Compression, type ImageFormat, inspectImage } from "../../runtime/image-format.ts";
import { ProgramFailed } from "../../runtime/process.ts";
import { writeSparse } from "../../runtime/sparse-file.ts";
import { unpack } from "../../runtime/unpack.ts";
import { copyDeadline, roomIn, whileRoom } from "../snapshots/files.ts";
import { CELL_BOUNDS, type CellFiles, INPUT, inCell, OUTPUT } from "./cell.ts";

/** The file came whole and is of no use, so fetching it again would not help. */
export class BadImage extends Error {
  readonly reason: "ChecksumMismatch" | "UnsupportedFormat" | "TooLarge";

  constructor(reason: BadImage["reason"], message: string) {
    super(message);
    this.reason = reason;
  }
}

/** A file that is not compressed, stands alone and is not too large, as far as its headers say. */
export interface OpenImage {
  file: string;
  format: ImageFormat;
  bytes: number;
}

interface Terms {
  /** The largest disk that will do, and how a refusal speaks of that. */
  largest: { bytes: number; words: string };
  /** Takes the bytes as they are, whatever they look like. */
  raw?: boolean;
  signal?: AbortSignal | undefined;
}

const LONGEST = minutes(12 * 60);
export const timeFor = (bytes: number): number => Math.min(copyDeadline(bytes), LONGEST);

/** The most that a file with a disk of this size takes: formats have tables, and blocks that are partly used. */
export const largestFile = (diskBytes: number): number => Math.ceil(diskBytes + diskBytes / 16 + 64 * Mi);

/** Whether the program itself failed, and not the cell around it. */
const hasRun = (error: unknown): error is ProgramFailed =>
  error instanceof ProgramFailed && error.exitCode !== null && !/^(bwrap|setpriv):/.test(error.stderr);

const unusable = (why: string) => new BadImage("UnsupportedFormat", why);

/** Unpacks the file in its place, and says what it is. Its folder must be closed to other users. */
export async function openImage(file: string, terms: Terms): Promise<OpenImage> {
  const { largest, raw } = terms;
  async function inspect() {
    const whole = await wholeFile(file);
    return raw ? { format: "raw" as const, bytes: whole.size } : inspectImage(seekable(whole));
  }
  let found = await inspect();
  if ("compression" in found) {
    await unpackInPlace(file, found.compression, terms);
    found = await inspect();
  }
  if ("compression" in found) throw unusable("the file is compressed twice; unpack it once");
  if ("refusal" in found) throw unusable(found.refusal);
  if (found.bytes > largest.bytes) {
    throw new BadImage("TooLarge", `the disk in the file has ${formatSize(found.bytes)}, more than ${largest.words}`);
  }
  return { file, ...found };
}

async function unpackInPlace(file: string, compression: Compression, { largest, signal }: Terms): Promise<void> {
  const bounds = { ...CELL_BOUNDS, deadline: timeFor(largest.bytes), fileSize: 0 };
  const confine = async (command: string[]) => boundedCommand(await inCell(command), bounds);
  async function* limited() {
    let bytes = 0;
    for await (const chunk of unpack(chunksOf(await wholeFile(file)), compression, confine)) {
      signal?.throwIfAborted();
      bytes += chunk.length;
      if (bytes > largestFile(largest.bytes)) {
        throw new BadImage("TooLarge", `the file unpacks to more than ${largest.words}`);
      }
      yield chunk;
    }
  }
  const unpacked = `${file}.unpacked`;
  try {
    await writeSparse(whileRoom(limited(), dirname(file)), unpacked);
    await rename(unpacked, file);
  } catch (error) {
    throw hasRun(error) ? unusable(`the file cannot be unpacked: ${brief(error.message)}`) : error;
  } finally {
    await rm(unpacked, { force: true });
  }
}

const DRIVERS: Record<ImageFormat, string> = {
  raw: "raw",
  qcow2: "qcow2",
  vmdk: "vmdk",
  // By default QEMU goes by the geometry of some VHDs, which cuts off their end.
  vhd: "vpc,force_size_calc=current_size",
  vhdx: "vhdx",
  vdi: "vdi",
};

/** What `qemu-img check` exits with for clusters that nothing uses, which harms no data. */
const ONLY_LEAKS = 3;

/**
 * Writes the disk to a new qcow2 in a folder that is closed to other users, unless that `isMade` already, and checks
 * both. The caller flushes what is left of it.
 */
export async function convertImage(
  image: OpenImage,
  output: string,
  signal?: AbortSignal,
  isMade = false,
): Promise<void> {
  const { file: input, format, bytes } = image;
  if (!isMade) await rm(output, { force: true });
  const room = await roomIn(dirname(output));
  const fileSize = Math.min(room, largestFile(bytes));
  async function qemuImg(verb: string, from: ImageFormat, files: CellFiles, ...args: string[]) {
    const command = ["qemu-img", verb, "-q", "--image-opts", `driver=${DRIVERS[from]},file.filename=${INPUT}`, ...args];
    await runBounded(await inCell(command, files), { ...CELL_BOUNDS, deadline: timeFor(bytes), fileSize, signal });
  }
  try {
    // QEMU reads zeros where one of these has been cut short.
    if (format === "qcow2" || format === "vmdk") {
      await qemuImg("check", format, { input }).catch((error) => {
        if (!hasRun(error)) throw error;
        if (error.exitCode === ONLY_LEAKS) return;
        throw unusable(`the ${format === "vmdk" ? "VMDK" : format} is damaged or cut short: ${brief(error.stderr)}`);
      });
    }
    if (isMade) await qemuImg("check", "qcow2", { input: output });
    else {
      await writeFile(output, "", { mode: 0o600 });
      await flushingBeside(output, () => qemuImg("convert", format, { input, output }, "-O", "qcow2", OUTPUT));
    }
  } catch (error) {
    if (error instanceof OutOfBounds) throw unusable(`converting the file ran ${error.message}`);
    if (!hasRun(error)) throw error;
    if (fileSize === room && error.stderr.includes("File too large")) {
      throw new Error(`the node has room for a disk of ${formatSize(room)}; free some space there`);
    }
    const isFileAtFault = /Could not open|while reading|File too large/.test(error.stderr);
    throw isFileAtFault ? unusable(`the file is damaged: ${brief(error.stderr)}`) : error;
  }
  await chown(output, process.getuid?.() ?? 0, process.getgid?.() ?? 0);
  // The file may have taken the converter over, or have a second header with another size.
  const made = await identifyFile(output);
  if ("refusal" in made || made.format !== "qcow2" || made.external || made.bytes >= bytes + 512) {
    throw unusable("the file holds another disk than its header says");
  }
}

/** Keeps the disk at work while `write` runs. The kernel reports a failed flush only once, so that counts too. */
export async function flushingBeside(file: string, write: () => Promise<unknown>): Promise<void> {
  const written = new AbortController();
  async function flushOn() {
    const pause = () => sleep(systemClock, 250, written.signal);
    for (await pause(); !written.signal.aborted; await pause()) await flush(file);
  }
  for (const ending of await Promise.allSettled([write().finally(() => written.abort()), flushOn()])) {
    if (ending.status === "rejected") throw ending.reason;
  }
}

const brief = (stderr: string) =>
  (stderr.trim().split("\n", 1)[0] ?? "")
    .replace(/^qemu-img: (Could not open '.*?': )?/, "")
    .replace(/\p{Cc}/gu, " ")
    .slice(0, 300);
