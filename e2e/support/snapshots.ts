import { readFile } from "node:fs/promises";
import { join } from "node:path";
import { isReady } from "../../resources/definition/conditions.ts";
import type { Manifest } from "../../resources/definition/kind.ts";
import { Snapshot } from "../../resources/snapshot.ts";
import { Volume } from "../../resources/volume.ts";
import { waitFor } from "../../runtime/wait.ts";
import type { TestLab } from "./lab.ts";
import { scratchDir } from "./scratch.ts";

/** The Volumes and Snapshots of one namespace. */
export class Storage {
  readonly namespace: string;
  readonly #lab: TestLab;

  constructor(lab: TestLab, namespace: string) {
    this.#lab = lab;
    this.namespace = namespace;
  }

  named = (name: string) => ({ namespace: this.namespace, name });

  kubectl(...args: string[]): Promise<string> {
    return this.#lab.kubectlOk([...args, "-n", this.namespace]);
  }

  volume(name: string, done: (volume: Volume) => boolean = isReady): Promise<Volume> {
    return waitFor(this.#lab.client, Volume, this.named(name), done);
  }

  snapshot(name: string, done: (snapshot: Snapshot) => boolean = isReady): Promise<Snapshot> {
    return waitFor(this.#lab.client, Snapshot, this.named(name), done);
  }

  createVolume(name: string, spec: NonNullable<Manifest<Volume>["spec"]>): Promise<Volume> {
    return this.#lab.client.create(Volume, { metadata: this.named(name), spec });
  }

  createSnapshot(name: string, spec: Snapshot["spec"]): Promise<Snapshot> {
    return this.#lab.client.create(Snapshot, { metadata: this.named(name), spec });
  }

  /** What `kubectl skerry download` saves. */
  async download(source: string, ...flags: string[]): Promise<Buffer> {
    const file = join(await scratchDir(), "disk.raw");
    await this.kubectl("skerry", "download", source, file, ...flags);
    return readFile(file);
  }
}
