import { chmod, copyFile, link, mkdir, readdir, rm, stat } from "node:fs/promises";
import { basename, dirname, join } from "node:path";
import type { Resource } from "../../resources/definition/metadata.ts";
import type { Pool } from "../../resources/pool.ts";
import type { Arrival } from "../../resources/transfer.ts";
import { holdsFirmware, type Volume } from "../../resources/volume.ts";
import { minutes } from "../../runtime/clock.ts";
import { hasCode } from "../../runtime/errors.ts";
import { exists, flush, publish, unlessMissing } from "../../runtime/files.ts";
import type { Run } from "../../runtime/process.ts";

// A Volume is a folder. Its disk.qcow2 is an overlay on base.qcow2, which is a hard link to the image:
// the filesystem counts who still needs the image's bytes, so that deleting an Image can harm no Volume.
export const BASE = "base.qcow2";
/** Copies of images, in a pool that is on another filesystem than the image store. */
const COPIES = ".images";

export const poolFolder = ({ metadata, spec }: Pool, dir: string): string =>
  spec.path ?? join(dir, "pools", metadata.name);

/** The folder's name tells a person who has only the files whose disk it is. */
const fileIn = (folder: string, namespace: string | undefined, name: string, id: string, firmware: boolean) =>
  join(folder, `${namespace}_${name.slice(0, 130)}_${id}`, firmware ? "variables.fd" : "disk.qcow2");

export const volumeFile = (folder: string, { metadata: { namespace, name, uid }, spec }: Volume): string =>
  fileIn(folder, namespace, name, uid, holdsFirmware({ spec }));

/** Where the new copy with that id is made. */
export const nextFile = (folder: string, { metadata: { namespace, name, uid }, spec }: Volume, id: string): string =>
  fileIn(folder, namespace, name, `${uid}_${id}`, holdsFirmware({ spec }));

/** Each move has folders of its own, so that clearing up after one can never strike another's copy. */
export const arrivalFile = (folder: string, volume: Arrival["volumes"][number], { metadata }: Resource): string =>
  fileIn(folder, metadata.namespace, volume.name, `${volume.uid}_${metadata.uid.slice(0, 13)}`, volume.firmware);

export async function makeFolder(file: string): Promise<void> {
  if (await exists(dirname(file))) return;
  // QEMU's user has to pass through. libvirt hands it the files themselves at each start.
  await mkdir(dirname(file), { mode: 0o711 });
  await flush(dirname(dirname(file)));
}

/** Makes a file under a draft name first, so that one with its final name is whole. Its folder must exist. */
async function make(file: string, fill: (draft: string) => Promise<unknown>): Promise<void> {
  const draft = `${file}.draft`;
  await fill(draft);
  await chmod(draft, 0o600);
  await publish(draft, file);
}

export const makeVariableStore = (file: string, template: string): Promise<void> =>
  make(file, (draft) => copyFile(template, draft));

export function makeDisk(file: string, bytes: number, image: string | undefined, run: Run): Promise<void> {
  return make(file, async (draft) => {
    if (image) await linkBase(image, join(dirname(file), BASE));
    const backing = image ? ["-u", "-F", "qcow2", "-b", BASE] : [];
    await run("qemu-img", ["create", "-q", "-f", "qcow2", ...backing, draft, String(bytes)]);
  });
}

async function linkBase(image: string, base: string): Promise<void> {
  await rm(base, { force: true });
  try {
    return await link(image, base);
  } catch (error) {
    if (!hasCode(error, "EXDEV")) throw error;
  }
  const copy = join(dirname(dirname(base)), COPIES, basename(image));
  if (await exists(copy)) return link(copy, base);
  const draft = `${base}.draft`;
  await copyFile(image, draft);
  await publish(draft, base);
  await mkdir(dirname(copy), { recursive: true, mode: 0o700 });
  // Another volume of the same image may have been quicker, which costs only space.
  await link(base, copy).catch((error) => {
    if (!hasCode(error, "EEXIST")) throw error;
  });
}

/** All the files of a Volume, the base first. Throws where its folder holds more, which removing it would destroy. */
export async function layersOf(file: string): Promise<string[]> {
  const folder = dirname(file);
  const names = (await readdir(folder)).filter((name) => !name.endsWith(".draft"));
  const foreign = names.find((name) => name !== BASE && name !== basename(file));
  if (foreign) throw new Error(`${join(folder, foreign)} is not Skerry's, and would be lost; merge or move it first`);
  return names.includes(BASE) ? [join(folder, BASE), file] : [file];
}

/** For a disk that no guest has open. */
export async function growDisk(file: string, bytes: number, run: Run): Promise<void> {
  await run("qemu-img", ["resize", "-q", "-f", "qcow2", file, String(bytes)], { deadline: minutes(5) });
}

export async function removeVolume(file: string): Promise<void> {
  await rm(dirname(file), { recursive: true, force: true });
  const copies = join(dirname(dirname(file)), COPIES);
  for (const name of (await unlessMissing(readdir(copies))) ?? []) {
    const copy = join(copies, name);
    if ((await unlessMissing(stat(copy)))?.nlink === 1) await rm(copy, { force: true });
  }
}
