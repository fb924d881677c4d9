import { constants } from "node:fs";
import { type FileHandle, open, readlink, statfs } from "node:fs/promises";
import { basename } from "node:path";
import { readText, unlessMissing } from "./files.ts";

/** Any byte feeds a watchdog. A V as the last one before the close disarms it. */
export const FEED = ".";
export const DISARM = "V";
export const LARGEST_STAND_IN = 1024;

/** Gives a handle on a file without opening it, which for a device can be an act in itself. Node has no name for it. */
const O_PATH = 0o10000000;
/** The kernel's first watchdog has this number too, under the class misc. */
const MISC_WATCHDOG = "10:130";

/** What can be learned of a path without opening it. */
export type Candidate =
  | { type: "CharacterDevice"; number: string; subsystem?: string | undefined; noWayOut?: boolean }
  | { type: "File"; ofKernel: boolean }
  | { type: "Fifo" | "BlockDevice" | "Other" };

export function whyUnfit(candidate: Candidate): string | undefined {
  const no = (what: string) => `it is ${what}; name a watchdog in spec.watchdog.device`;
  switch (candidate.type) {
    case "CharacterDevice":
      if (candidate.number !== MISC_WATCHDOG && candidate.subsystem !== "watchdog") return no("another kind of device");
      if (!candidate.noWayOut) return undefined;
      return "it cannot be disarmed, so stopping Skerry would reset the node; load its driver with nowayout=0";
    case "File":
      return candidate.ofKernel ? no("one of the kernel's own files") : undefined;
    case "Fifo":
      return undefined;
    case "BlockDevice":
      return no("a block device");
    case "Other":
      return no("neither a device nor a file");
  }
}

/** MAJOR:MINOR. The kernel keeps 12 bits of the major between the low 8 and the high 12 of the minor. */
export const deviceNumber = (rdev: number): string =>
  `${(rdev >>> 8) & 0xfff}:${(rdev & 0xff) | ((rdev >>> 12) & 0xfff00)}`;

const pathOf = ({ fd }: FileHandle) => `/proc/self/fd/${fd}`;

async function examine(pinned: FileHandle): Promise<Candidate> {
  const stats = await pinned.stat();
  if (stats.isFIFO()) return { type: "Fifo" };
  // The switches in /proc and /sys look like empty files. Their file systems have no blocks.
  if (stats.isFile()) return { type: "File", ofKernel: (await statfs(pathOf(pinned))).blocks === 0 };
  if (!stats.isCharacterDevice()) return { type: stats.isBlockDevice() ? "BlockDevice" : "Other" };
  const number = deviceNumber(stats.rdev);
  const folder = number === MISC_WATCHDOG ? "/sys/class/watchdog/watchdog0" : `/sys/dev/char/${number}`;
  const subsystem = await unlessMissing(readlink(`${folder}/subsystem`));
  const noWayOut = (await readText(`${folder}/nowayout`))?.trim() === "1";
  return { type: "CharacterDevice", number, subsystem: subsystem && basename(subsystem), noWayOut };
}

export interface WatchdogDevice {
  write(byte: typeof FEED | typeof DISARM): Promise<void>;
  close(): Promise<void>;
}

/** Throws unless a file holds nothing but what a watchdog is sent, and returns how much of that. */
async function ownBytesIn(file: FileHandle): Promise<number> {
  const { buffer, bytesRead } = await file.read({ buffer: Buffer.alloc(LARGEST_STAND_IN + 1), position: 0 });
  const bytes = [...buffer.toString("latin1", 0, bytesRead)];
  if (bytesRead <= LARGEST_STAND_IN && bytes.every((byte) => byte === FEED || byte === DISARM)) return bytesRead;
  throw new Error("it is a file with other content; name a watchdog in spec.watchdog.device");
}

async function openStandIn(path: string): Promise<WatchdogDevice> {
  const file = await open(path, constants.O_RDWR | constants.O_APPEND);
  try {
    await ownBytesIn(file);
  } catch (error) {
    await file.close();
    throw error;
  }
  return {
    async write(byte) {
      if ((await ownBytesIn(file)) === LARGEST_STAND_IN) await file.truncate();
      await file.write(byte);
    },
    close: () => file.close(),
  };
}

/** Opens, and so arms, a watchdog. A FIFO or an empty file can stand in for one. Anything else is left unopened. */
export async function openWatchdog(path: string): Promise<WatchdogDevice> {
  const pinned = await open(path, O_PATH);
  try {
    const candidate = await examine(pinned);
    const why = whyUnfit(candidate);
    if (why) throw new Error(why);
    // Through the handle, so that what is opened is what was examined, whatever `path` names by now.
    if (candidate.type === "File") return await openStandIn(pathOf(pinned));
    const device = await open(pathOf(pinned), constants.O_WRONLY | constants.O_NONBLOCK);
    return { write: async (byte) => void (await device.write(byte)), close: () => device.close() };
  } finally {
    await pinned.close();
  }
}
