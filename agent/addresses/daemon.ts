import { readFile, writeFile } from "node:fs/promises";
import { type Clock, seconds, sleep } from "../../runtime/clock.ts";
import { hasCode } from "../../runtime/errors.ts";
import { readText } from "../../runtime/files.ts";
import type { Run } from "../../runtime/process.ts";

export interface World {
  run: Run;
  clock: Clock;
}

interface Program {
  name: string;
  config: string;
  pidFile: string;
  /** An argument that only this daemon has. */
  mark: string;
  start(): Promise<unknown>;
}

/** A program that detaches itself, so that guests keep their addresses and names without the agent. */
export class Daemon {
  readonly #program: Program;
  readonly #clock: Clock;

  constructor(program: Program, clock: Clock) {
    this.#program = program;
    this.#clock = clock;
  }

  /** Has it run with this configuration, or with none not at all. Resolves to whether it was started for that. */
  async serve(config: string | undefined): Promise<boolean> {
    const pid = await this.pid();
    if (pid && (await readText(this.#program.config)) === config) return false;
    if (pid) await this.#end(pid);
    if (config === undefined) return false;
    // The file is written only while none runs, so one that runs has always read it.
    await writeFile(this.#program.config, config);
    await this.#program.start();
    return true;
  }

  /** After a reboot the number in the file may be any process's. */
  async pid(): Promise<number | undefined> {
    const pid = Number(await readText(this.#program.pidFile));
    const command = pid > 0 ? await readFile(`/proc/${pid}/cmdline`, "utf8").catch(() => "") : "";
    return command.split("\0").includes(this.#program.mark) ? pid : undefined;
  }

  async #end(pid: number): Promise<void> {
    const clock = this.#clock;
    try {
      process.kill(pid, "SIGKILL");
    } catch (error) {
      if (!hasCode(error, "ESRCH")) throw error;
    }
    for (const began = clock.elapsed(); await this.pid(); await sleep(clock, 5)) {
      if (clock.elapsed() - began > seconds(10)) throw new Error(`${this.#program.name}, process ${pid}, does not end`);
    }
  }
}
