import { createHash, randomUUID } from "node:crypto";
import { createReadStream } from "node:fs";
import { mkdir, readdir, rm } from "node:fs/promises";
import { join } from "node:path";
import { pipeline } from "node:stream/promises";
import type { Image } from "../../resources/image.ts";
import { formatSize, Gi } from "../../resources/values/size.ts";
import { diskBytes, identifyFile } from "../../runtime/disk-format.ts";
import { exists, publish, unlessMissing } from "../../runtime/files.ts";
import { writeSparse } from "../../runtime/sparse-file.ts";
import { BadImage, convertImage, openImage } from "../intake/intake.ts";
import { roomIn } from "../snapshots/files.ts";

const LARGEST_DISK = { bytes: 64 * 1024 * Gi, words: "the 64Ti that an Image can hold" };

/** That of an Image of a Volume is known only once it is made. */
export const checksumOf = ({ spec, status }: Image): string =>
  (spec.source.sha256 ?? status.sha256 ?? "").toLowerCase();

/** The node's images, as UID/SHA256.qcow2. A file under such a name has been verified, and never changes. */
export class ImageStore {
  readonly #folder: string;
  readonly #drafts: string;
  readonly #listeners: ((image: Image) => void)[] = [];

  private constructor(folder: string) {
    this.#folder = folder;
    this.#drafts = join(folder, "incoming");
  }

  /** Clears away what an earlier agent left half done. */
  static async open(folder: string): Promise<ImageStore> {
    const store = new ImageStore(folder);
    await rm(store.#drafts, { recursive: true, force: true });
    await mkdir(store.#drafts, { recursive: true, mode: 0o700 });
    return store;
  }

  async find(image: Image): Promise<{ path: string; bytes: number } | undefined> {
    const path = this.#pathOf(image);
    return (await exists(path)) ? { path, bytes: await diskBytes(path) } : undefined;
  }

  onChange(listener: (image: Image) => void): void {
    this.#listeners.push(listener);
  }

  /** Takes the file of an Image, if it is the declared one and a disk that stands alone. */
  async receive(image: Image, content: AsyncIterable<Uint8Array>, signal?: AbortSignal): Promise<void> {
    await this.#keep(image, async (received, converted) => {
      const actual = await this.#save(content, received, signal);
      if (actual !== checksumOf(image)) {
        throw new BadImage(
          "ChecksumMismatch",
          `the checksum does not match: the file has sha256 ${actual}, but spec.source.sha256 is ${checksumOf(image)}. ` +
            "Check the file against its publisher's sum, then correct whichever is wrong",
        );
      }
      await convertImage(await openImage(received, { largest: LARGEST_DISK, signal }), converted, signal);
    });
  }

  /** Takes the file that another node has verified and converted. */
  async receiveCopy(image: Image, content: AsyncIterable<Uint8Array>, signal: AbortSignal): Promise<void> {
    await this.#keep(image, async (_received, converted) => {
      await this.#save(content, converted, signal);
      const found = await identifyFile(converted);
      if ("refusal" in found || found.format !== "qcow2" || found.external) throw new Error("the copy is no image");
    });
  }

  /** Takes the qcow2 file that `write` makes, and resolves to its checksum. It counts once the status has that. */
  async adopt(image: Image, write: (file: string) => Promise<void>): Promise<string> {
    const made = { ...image, status: { ...image.status, sha256: "" } };
    await this.#keep(made, async (_received, file) => {
      await write(file);
      const hash = createHash("sha256");
      await pipeline(createReadStream(file, { highWaterMark: 2 ** 20 }), hash);
      made.status.sha256 = hash.digest("hex");
    });
    return made.status.sha256;
  }

  async #keep(image: Image, make: (received: string, converted: string) => Promise<void>): Promise<void> {
    const received = join(this.#drafts, randomUUID());
    const converted = `${received}.qcow2`;
    try {
      await make(received, converted);
      await mkdir(join(this.#folder, image.metadata.uid), { recursive: true });
      await publish(converted, this.#pathOf(image));
    } finally {
      for (const draft of [received, converted]) await rm(draft, { force: true });
    }
    for (const listener of this.#listeners) listener(image);
  }

  /** Drops the files of the Image's earlier checksums. Volumes hold links of their own, and do not notice. */
  async prune(image: Image): Promise<void> {
    const folder = join(this.#folder, image.metadata.uid);
    const files = ((await unlessMissing(readdir(folder))) ?? []).map((name) => join(folder, name));
    for (const file of files) if (file !== this.#pathOf(image)) await rm(file, { force: true });
  }

  /** Drops the files of every Image but those that `remains` knows. */
  async sweep(remains: (uid: string) => boolean): Promise<void> {
    for (const uid of await readdir(this.#folder)) {
      const folder = join(this.#folder, uid);
      if (folder !== this.#drafts && !remains(uid)) await rm(folder, { recursive: true, force: true });
    }
  }

  #pathOf(image: Image): string {
    return join(this.#folder, image.metadata.uid, `${checksumOf(image)}.qcow2`);
  }

  async #save(content: AsyncIterable<Uint8Array>, path: string, signal?: AbortSignal): Promise<string> {
    // The converted copy needs room beside it.
    const room = (await roomIn(this.#folder)) / 2;
    const hash = createHash("sha256");
    async function* counted() {
      let bytes = 0;
      for await (const chunk of content) {
        signal?.throwIfAborted();
        bytes += chunk.length;
        if (bytes > room)
          throw new Error(`the node has room for an image of ${formatSize(room)}; free some space there`);
        hash.update(chunk);
        yield chunk;
      }
    }
    await writeSparse(counted(), path);
    return hash.digest("hex");
  }
}
