import type { Duration } from "../../runtime/clock.ts";
import type { Machine } from "./machine.ts";
import type { Process } from "./process.ts";
import type { World } from "./world.ts";

/** Says whether it drops what goes from one machine to another. */
export type Cut = (from: Machine, to: Machine) => boolean;

/** The links between machines. What meets a cut is sent again, as by TCP, and so may arrive very late. */
export class Network {
  readonly world: World;
  readonly #machines = new Map<string, Machine>();
  readonly #cuts = new Set<Cut>();
  readonly #listeners: (() => void)[] = [];
  #stuck: (() => void)[] = [];

  constructor(world: World) {
    this.world = world;
  }

  plugIn(machine: Machine): void {
    this.#machines.set(machine.address, machine);
    machine.onChange(() => this.#changed());
  }

  at(address: string): Machine | undefined {
    return this.#machines.get(address);
  }

  /** Returns what mends it. */
  cut(cut: Cut): () => void {
    this.#cuts.add(cut);
    this.#changed();
    return () => {
      this.#cuts.delete(cut);
      this.#changed();
    };
  }

  /** Tells when a link or a machine comes or goes. */
  onChange(listener: () => void): void {
    this.#listeners.push(listener);
  }

  passes(from: Machine, to: Machine): boolean {
    if (!from.on || !to.on) return false;
    if (from !== to) for (const cut of this.#cuts) if (cut(from, to)) return false;
    return true;
  }

  /** Whether each can hear the other, and answer. */
  joins(one: Machine, other: Machine): boolean {
    return one.awake && other.awake && this.passes(one, other) && this.passes(other, one);
  }

  /** Calls `arrive` once something that `from` sends now has reached `to`, if it ever does. */
  carry(from: Machine, to: Machine, delay: Duration, arrive: () => void): void {
    const { time, dice } = this.world;
    const { kernel } = from;
    const attempt = () => {
      if (!kernel?.alive) return;
      if (this.passes(from, to)) arrive();
      else this.#stuck.push(attempt);
    };
    time.after(delay + (from === to ? 0 : dice.between(0, 2)), attempt);
  }

  #changed(): void {
    const { time, dice } = this.world;
    for (const attempt of this.#stuck.splice(0)) time.after(dice.spread(1, 3000), attempt);
    for (const listener of this.#listeners) listener();
  }
}

/** One direction of a connection. What is sent arrives in order. */
export class Pipe {
  readonly #network: Network;
  readonly #from: Machine;
  readonly #to: Process;
  readonly #queue: { due: Duration; message(): void }[] = [];

  constructor(network: Network, from: Machine, to: Process) {
    this.#network = network;
    this.#from = from;
    this.#to = to;
  }

  send(message: () => void, delay: Duration = 0): void {
    if (this.#queue.push({ due: this.#network.world.time.now + delay, message }) === 1) this.#carry(delay);
  }

  #carry(delay: Duration): void {
    this.#network.carry(this.#from, this.#to.machine, delay, () => this.#to.run(() => this.#deliver()));
  }

  #deliver(): void {
    const { now } = this.#network.world.time;
    const queue = this.#queue;
    const late = queue.findIndex(({ due }) => due > now);
    const arrived = queue.splice(0, late < 0 ? queue.length : late);
    if (queue[0]) this.#carry(queue[0].due - now);
    for (const { message } of arrived) message();
  }
}
