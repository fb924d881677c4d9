import { mkdir, readdir } from "node:fs/promises";
import { join } from "node:path";
import { driverOf } from "../../resources/sandbox-drivers.ts";
import type { SandboxMachine } from "../../resources/sandbox-machine.ts";
import { minutes } from "../../runtime/clock.ts";
import { flush, unlessMissing } from "../../runtime/files.ts";
import type { Run } from "../../runtime/process.ts";

/** A machine's folder. It is made before anything else of the machine and removed last, so it tells what to sweep up. */
export interface Home {
  /** Of the SandboxMachine. */
  uid: string;
  name: string;
  driver: string;
  folder: string;
}

/** The name says it all, so that a folder is never there without its record. */
const FOLDER = /^([-a-z0-9]+)_([-a-z0-9]+)_([-0-9a-f]{36})$/;

export class Homes {
  readonly #root: string;
  readonly #run: Run;

  constructor(agentDir: string, run: Run) {
    this.#root = join(agentDir, "sandboxes", "v1");
    this.#run = run;
  }

  of({ metadata: { name, uid }, spec }: SandboxMachine): Home {
    const driver = driverOf(spec.driver);
    return { uid, name, driver, folder: join(this.#root, `${driver}_${name}_${uid}`) };
  }

  async all(): Promise<Home[]> {
    return ((await unlessMissing(readdir(this.#root))) ?? []).flatMap((entry) => {
      const [, driver = "", name = "", uid] = FOLDER.exec(entry) ?? [];
      return uid ? { uid, name, driver, folder: join(this.#root, entry) } : [];
    });
  }

  async make({ folder }: Home): Promise<void> {
    if (await mkdir(folder, { recursive: true, mode: 0o700 })) await flush(this.#root);
  }

  /** A job can nest folders deeper than a path may be long, which rm copes with and Node does not. */
  async remove({ folder }: Home): Promise<void> {
    await this.#run("rm", ["-rf", "--one-file-system", "--", folder], { deadline: minutes(10) });
  }
}
