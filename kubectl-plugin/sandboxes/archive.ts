// Files and folders as tar streams, under another name.
import { createReadStream, createWriteStream } from "node:fs";
import { copyFile, lstat, mkdir, readdir, readlink, rm, stat, symlink } from "node:fs/promises";
import { dirname, join } from "node:path";
import type { Readable, Writable } from "node:stream";
import { pipeline } from "node:stream/promises";
import { extract, pack } from "tar-stream";

export async function packInto(output: Writable, local: string, as: string): Promise<void> {
  const archive = pack();
  async function add(path: string, name: string, look = lstat): Promise<void> {
    const found = await look(path);
    const header = { name, mode: found.mode & 0o777, mtime: found.mtime };
    if (found.isSymbolicLink()) archive.entry({ ...header, type: "symlink", linkname: await readlink(path) });
    else if (found.isFile()) await pipeline(createReadStream(path), archive.entry({ ...header, size: found.size }));
    else if (found.isDirectory()) {
      archive.entry({ ...header, type: "directory" });
      for (const child of await readdir(path)) await add(join(path, child), `${name}/${child}`);
    }
  }
  const adding = add(local, as, stat).then(
    () => archive.finalize(),
    (error) => archive.destroy(error),
  );
  await Promise.all([pipeline(archive, output), adding]);
}

const partsOf = (name: string) => name.split("/").filter((part) => part !== "" && part !== ".");

/** Whether a link so many folders deep stays inside. A later `..` could lead out by way of another link. */
function staysInside(target: string, depth: number): boolean {
  const parts = partsOf(target);
  const ups = parts.filter((part) => part === "..").length;
  return !target.startsWith("/") && ups <= depth && !parts.slice(ups).includes("..");
}

/**
 * Writes what an archive has under `name` to `local`, and nothing anywhere else, whatever the archive says: the job
 * that made it is not trusted. Resolves to the names that it left out.
 */
export async function unpackTo(local: string, input: Readable, name: string): Promise<string[]> {
  const archive = extract();
  const top = partsOf(name);
  const files = new Set<string>();
  const leftOut: string[] = [];

  function below(entry: string): string[] {
    const parts = partsOf(entry);
    const isInside = top.every((part, index) => parts[index] === part) && !parts.includes("..") && !/\\/.test(entry);
    if (!isInside) throw new Error(`it sent ${JSON.stringify(entry)}, which is not in ${name}`);
    return parts.slice(top.length);
  }

  async function folderAt(parts: string[]): Promise<void> {
    await mkdir(local, { recursive: true });
    for (const index of parts.keys()) {
      const path = join(local, ...parts.slice(0, index + 1));
      const found = await lstat(path).catch(() => undefined);
      if (!found) await mkdir(path);
      else if (!found.isDirectory()) throw new Error(`${path} is in the way, and is no folder`);
    }
  }

  /** Nothing is written through a link, so what is there goes first. */
  async function roomFor(parts: string[]): Promise<string> {
    const isFolder = parts.length === 0 && (await stat(local).catch(() => undefined))?.isDirectory();
    const path = join(local, ...(isFolder ? top : parts));
    if (parts.length > 0) await folderAt(parts.slice(0, -1));
    else await mkdir(dirname(path), { recursive: true });
    await rm(path, { force: true });
    return path;
  }

  async function unpack() {
    for await (const entry of archive) {
      const { name: own, type, linkname = "", mode = 0o644 } = entry.header;
      const parts = below(own);
      if (type === "file") {
        const path = await roomFor(parts);
        await pipeline(entry, createWriteStream(path, { flags: "wx", mode: mode & 0o777 }));
        files.add(path);
        continue;
      }
      entry.resume();
      const original = type === "link" ? join(local, ...below(linkname ?? "")) : "";
      files.delete(join(local, ...parts));
      if (type === "directory") await folderAt(parts);
      else if (files.has(original)) await copyFile(original, await roomFor(parts));
      else if (type === "symlink" && linkname && staysInside(linkname, parts.length - 1)) {
        await symlink(linkname, await roomFor(parts));
      } else leftOut.push(own);
    }
  }
  input.pipe(archive);
  await unpack();
  return leftOut;
}
