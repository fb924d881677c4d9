import { stat } from "node:fs/promises";
import { type Verdict, waiting } from "../../resources/definition/conditions.ts";
import { bytesOf } from "../../resources/values/size.ts";
import type { Volume } from "../../resources/volume.ts";
import { type Clock, minutes } from "../../runtime/clock.ts";
import { diskBytes } from "../../runtime/disk-format.ts";
import { exists, unlessMissing } from "../../runtime/files.ts";
import type { Run } from "../../runtime/process.ts";
import { Lane } from "../lane.ts";
import { growDisk, makeDisk, makeFolder, makeVariableStore, removeVolume, volumeFile } from "./local-pool.ts";
import type { Content, Disk, PoolDriver } from "./pool-driver.ts";

/** The node's domains, whoever made them, as far as they use files. */
export interface Guests {
  /** The name of a domain that has this file, whether it runs or not. */
  userOf(path: string): Promise<string | undefined>;
  /** Grows the file through the guest that has it open. Resolves to false where none has. */
  grow(path: string, bytes: number): Promise<boolean>;
}

/** A pool that is a folder on this node. */
export class LocalDriver implements PoolDriver {
  readonly folder: string;
  readonly #run: Run;
  readonly #guests: Guests;
  readonly #lane: Lane;

  constructor(folder: string, { run, guests, clock }: { run: Run; guests: Guests; clock: Clock }) {
    this.folder = folder;
    this.#run = run;
    this.#guests = guests;
    const full = () => new Error(`${folder} is slow to answer; check its disk`);
    this.#lane = new Lane({ width: 4, queue: 1024, patience: minutes(5), clock, full });
  }

  make(volume: Volume, content: Content): Promise<Disk> {
    return this.#lane.run(async () => {
      const path = volumeFile(this.folder, volume);
      if (!(await exists(path))) {
        await makeFolder(path);
        if (content.of === "firmware") await makeVariableStore(path, content.file);
        else
          await makeDisk(
            path,
            Math.max(content.bytes, bytesOf(volume.spec.size ?? "0Mi")),
            content.of === "image" ? content.file : undefined,
            this.#run,
          );
      }
      return { path, bytes: await diskBytes(path), used: (await stat(path)).blocks * 512 };
    });
  }

  async find(path: string): Promise<Disk | undefined> {
    const file = await unlessMissing(stat(path));
    return file && { path, bytes: await diskBytes(path), used: file.blocks * 512 };
  }

  grow(path: string, bytes: number): Promise<void> {
    return this.#lane.run(async () => {
      if ((await diskBytes(path)) >= bytes) return;
      // Should a guest open the file in between, QEMU's lock on it refuses qemu-img.
      if (!(await this.#guests.grow(path, bytes))) await growDisk(path, bytes, this.#run);
    });
  }

  remove(volume: Volume): Promise<Verdict | undefined> {
    return this.#lane.run(async () => {
      const path = volume.status.path ?? volumeFile(this.folder, volume);
      const user = await this.#guests.userOf(path);
      if (!user) return removeVolume(path).then(() => undefined);
      const message = `libvirt's domain ${user} uses its file. It goes once that domain is stopped and undefined`;
      return waiting("Deleting", message);
    });
  }
}
