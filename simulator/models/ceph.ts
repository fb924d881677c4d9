import { type Duration, seconds } from "../../runtime/clock.ts";
import type { Machine } from "../engine/machine.ts";
import type { Network } from "../engine/network.ts";

export const USUAL_LAG: Duration = 200;

export interface OsdMap {
  epoch: number;
  /** Until when, by the simulator's own clock, each address is shut out. */
  blocklist: ReadonlyMap<string, Duration>;
  down: ReadonlySet<number>;
}

export interface Osd {
  id: number;
  machine: Machine;
  /** The latest that it has learned of. It takes or refuses writes by this one. */
  map: OsdMap;
  /** How long it takes at most to learn of a new map. */
  lag: Duration;
  busy?: boolean;
}

/**
 * Ceph, with a monitor on each coordinator and an OSD on each node. It errs towards taking writes: one OSD that is up
 * and does not know of an entry is enough, and a client goes on as before once its entry is gone.
 */
export class Ceph {
  readonly monitors: Machine[];
  readonly osds: Osd[];
  readonly pools = new Set<string>();
  readonly images = new Set<string>();
  map: OsdMap = { epoch: 1, blocklist: new Map(), down: new Set() };
  /** While this is above 0, the monitors have no quorum. */
  outages = 0;
  readonly #network: Network;
  readonly #onChange: () => void;

  constructor(network: Network, monitors: Machine[], machines: Machine[], onChange: () => void) {
    this.#network = network;
    this.#onChange = onChange;
    this.monitors = monitors;
    this.osds = machines.map((machine, id) => ({ id, machine, map: this.map, lag: USUAL_LAG }));
    network.onChange(() => this.review());
  }

  /** Whether a machine gets an answer from the monitors. */
  hears(machine: Machine): boolean {
    const joins = (one: Machine) => this.monitors.filter((other) => this.#network.joins(one, other));
    return this.outages === 0 && joins(machine).some((monitor) => joins(monitor).length > this.monitors.length / 2);
  }

  reaches(machine: Machine, osd: Osd): boolean {
    return this.#network.joins(machine, osd.machine);
  }

  /** Has an OSD ask for the latest map. One that is slow stays so. */
  hurry(id: number): void {
    const osd = this.osds[id];
    if (osd && osd.lag <= USUAL_LAG && this.hears(osd.machine)) this.#take("Learn", osd);
  }

  takesWritesOf({ address }: Machine): boolean {
    return this.osds.some(
      ({ id, machine, map }) => machine.on && !this.map.down.has(id) && !map.blocklist.has(address),
    );
  }

  block(address: string, lifetime: Duration): void {
    const { time } = this.#network.world;
    const until = time.now + lifetime;
    if (this.map.blocklist.has(address)) return;
    this.#publish(`${this.#nameOf(address)} is on the blocklist`, {
      blocklist: new Map(this.map.blocklist).set(address, until),
    });
    time.after(lifetime, () => this.map.blocklist.get(address) === until && this.unblock(address));
  }

  unblock(address: string): void {
    const blocklist = new Map(this.map.blocklist);
    if (blocklist.delete(address)) this.#publish(`${this.#nameOf(address)} is off the blocklist`, { blocklist });
  }

  markDown(id: number): void {
    if (!this.map.down.has(id)) this.#publish(`osd.${id} is down`, { down: new Set(this.map.down).add(id) });
  }

  /** Sets off whatever each OSD has to do next: to learn, to boot, or to be missed. */
  review(): void {
    const { time, dice } = this.#network.world;
    for (const osd of this.osds) {
      const step = osd.busy ? undefined : this.#nextStep(osd);
      if (!step) continue;
      osd.busy = step !== "Fail";
      const delay = {
        Learn: () => dice.between(1, osd.lag),
        Boot: () => dice.between(500, 4000),
        Fail: () => seconds(12),
      };
      time.after(delay[step](), () => {
        if (step !== "Fail") osd.busy = false;
        if (this.#nextStep(osd) === step) this.#take(step, osd);
        if (step !== "Fail") this.review();
      });
    }
  }

  #nextStep({ id, machine, map }: Osd) {
    const isDown = this.map.down.has(id);
    if (!this.hears(machine)) return isDown || !this.monitors.some((one) => this.hears(one)) ? undefined : "Fail";
    if (map !== this.map) return "Learn";
    return isDown && !map.blocklist.has(machine.address) ? "Boot" : undefined;
  }

  #take(step: "Learn" | "Boot" | "Fail", osd: Osd): void {
    if (step === "Fail") this.markDown(osd.id);
    if (step === "Boot") {
      this.#publish(`osd.${osd.id} is up`, { down: new Set([...this.map.down].filter((id) => id !== osd.id)) });
    }
    if (step !== "Fail") osd.map = this.map;
    this.#onChange();
  }

  #publish(news: string, change: Partial<OsdMap>): void {
    this.map = { ...this.map, ...change, epoch: this.map.epoch + 1 };
    this.#network.world.note("ceph", `epoch ${this.map.epoch}: ${news}`);
    this.#onChange();
    this.review();
  }

  #nameOf(address: string): string {
    return this.#network.at(address)?.name ?? address;
  }
}
