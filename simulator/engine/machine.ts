import type { Duration } from "../../runtime/clock.ts";
import { messageOf } from "../../runtime/errors.ts";
import { Process } from "./process.ts";
import type { World } from "./world.ts";

/** A program runs until its process is killed. One that rejects has exited, and is started again. */
export type Program = (process: Process) => unknown;

/** A server: its power, its clock, and the programs that it starts at boot and keeps running. */
export class Machine {
  readonly world: World;
  readonly name: string;
  readonly address: string;
  /** Lives from each power-on to the next power-off. */
  kernel: Process | undefined;
  /** How far its wall clock is ahead. */
  skew: Duration = 0;
  readonly #programs = new Map<string, Program>();
  readonly #processes = new Map<string, Process>();
  readonly #listeners: (() => void)[] = [];
  readonly #keptDown = new Set<string>();
  #frozen: (() => void)[] | undefined;

  constructor(world: World, name: string, address: string) {
    this.world = world;
    this.name = name;
    this.address = address;
  }

  get on(): boolean {
    return this.kernel !== undefined;
  }

  get awake(): boolean {
    return this.kernel?.awake ?? false;
  }

  install(name: string, program: Program): void {
    this.#programs.set(name, program);
  }

  process(name: string): Process | undefined {
    return this.#processes.get(name);
  }

  /** Tells of each power-on, power-off, freeze and thaw. */
  onChange(listener: () => void): void {
    this.#listeners.push(listener);
  }

  powerOn(bootTime: Duration): void {
    if (this.kernel) return;
    this.kernel = new Process(this, "kernel");
    for (const name of this.#programs.keys()) this.#startAfter(bootTime + this.world.dice.between(0, 300), name);
    this.#changed();
  }

  powerOff(): void {
    const { kernel } = this;
    if (!kernel) return;
    [this.kernel, this.#frozen] = [undefined, undefined];
    kernel.kill();
    for (const process of [...this.#processes.values()]) process.kill();
    this.#changed();
  }

  freeze(): void {
    if (!this.kernel || this.#frozen) return;
    this.#frozen = [this.kernel, ...this.#processes.values()].map((process) => process.pause());
    this.#changed();
  }

  thaw(): void {
    const frozen = this.#frozen;
    if (!frozen) return;
    this.#frozen = undefined;
    for (const resume of frozen) resume();
    this.#changed();
  }

  /** Kills a program, which stays away until the returned function is called. */
  keepDown(name: string): () => void {
    this.#keptDown.add(name);
    this.#processes.get(name)?.kill();
    return () => {
      this.#keptDown.delete(name);
      this.#startAfter(0, name);
    };
  }

  #startAfter(delay: Duration, name: string): void {
    this.kernel?.clock.after(delay, () => {
      if (this.#processes.has(name) || this.#keptDown.has(name)) return;
      const process = new Process(this, name);
      this.#processes.set(name, process);
      process.onEnd(() => {
        this.#processes.delete(name);
        this.#startAfter(this.world.dice.between(300, 1500), name);
      });
      Promise.resolve(this.#programs.get(name)?.(process)).catch((error) => {
        process.log.error(`exited: ${messageOf(error)}`);
        process.kill();
      });
    });
  }

  #changed(): void {
    for (const listener of this.#listeners) listener();
  }
}
