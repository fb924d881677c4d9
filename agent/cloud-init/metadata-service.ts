import { randomInt } from "node:crypto";
import { readFile, rm } from "node:fs/promises";
import { join } from "node:path";
import { isDeepStrictEqual } from "node:util";
import { Network } from "../../resources/network.ts";
import { VirtualMachineInstance } from "../../resources/virtual-machine-instance.ts";
import { readText, writeAtomically } from "../../runtime/files.ts";
import type { View } from "../../runtime/mirror.ts";
import type { Host } from "../host.ts";
import { type Asker, askersAmong } from "./askers.ts";
import { LISTENER, MetadataPath } from "./metadata-path.ts";
import { MetadataServer } from "./metadata-server.ts";
import { seedFile } from "./seeds.ts";

const FORMAT = 1;

/** The metadata service of one node. It keeps its askers on disk, and so comes back with an agent that finds no API. */
export class MetadataService {
  readonly #record: string;
  readonly #server: MetadataServer;
  readonly #path: MetadataPath;
  #askers: Asker[] = [];
  /** Undefined where there is no record, and so nothing in the kernel to clear away. */
  #recorded: Asker[] | undefined;

  constructor({ dir, nodeName, run }: Pick<Host, "dir" | "nodeName" | "run">) {
    this.#record = join(dir, "metadata-service.json");
    this.#server = new MetadataServer((seed) => readFile(seedFile(dir, seed, "user-data")));
    this.#path = new MetadataPath(nodeName, run);
  }

  /** Goes on where the last agent stopped. The kernel has kept its part. */
  async resume(): Promise<void> {
    const text = await readText(this.#record);
    if (text === undefined) return;
    this.#recorded = [];
    const { format, askers } = JSON.parse(text) as { format: number; askers: Asker[] };
    if (format !== FORMAT) return;
    [this.#askers, this.#recorded] = [askers, askers];
    await this.#server.serve(askers, LISTENER);
  }

  /** Serves the guests on those Networks whose bridges are there. Resolves to whether there are any. One call at a time. */
  async update(view: View, isWired: (network: string) => boolean): Promise<boolean> {
    const served = (name: string) => isWired(name) || this.#askers.some(({ network }) => network === name);
    const networks = view.all(Network).filter(({ metadata }) => served(metadata.name));
    const askers = askersAmong(view.all(VirtualMachineInstance), networks, this.#askers, randomInt);
    if (askers.length === 0 && !this.#recorded) return false;
    this.#askers = askers;
    // A full disk is reported, and does not keep a guest from being served.
    const recording = this.#save(askers);
    await recording.catch(() => {});
    // Where another program has the port, no guest is led to it.
    await this.#server.serve(askers, LISTENER).catch(async (error) => {
      await this.#path.ensure([]);
      throw error;
    });
    await this.#path.ensure(askers);
    await recording;
    if (askers.length > 0) return true;
    await rm(this.#record, { force: true });
    this.#recorded = undefined;
    return false;
  }

  close(): Promise<void> {
    return this.#server.serve([], LISTENER);
  }

  async #save(askers: Asker[]): Promise<void> {
    this.#recorded ??= [];
    if (isDeepStrictEqual(askers, this.#recorded)) return;
    await writeAtomically(this.#record, JSON.stringify({ format: FORMAT, askers }), 0o600);
    this.#recorded = askers;
  }
}
