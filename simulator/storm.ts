import { Fence } from "../resources/fence.ts";
import { Migration } from "../resources/migration.ts";
import { type Duration, seconds } from "../runtime/clock.ts";
import { type Aim, aimAt, FAULTS, type Fault, FLAWS, likelyVictim } from "./faults.ts";
import type { Operator } from "./operator.ts";
import type { Site } from "./site.ts";

/** The part of a run in which the operator works and faults strike. */
export class Storm {
  readonly length: Duration;
  /** Whether it has only faults for which nobody may be fenced. */
  readonly harmless: boolean;
  /** The names of the faults that have struck. */
  readonly struck: string[] = [];
  readonly #site: Site;
  readonly #faults: Fault[];
  readonly #mends = new Set<() => void>();
  #over = false;

  /** In a `calm` one only the operator works. */
  constructor(site: Site, calm: boolean) {
    const { dice } = site.world;
    this.#site = site;
    this.length = dice.between(seconds(15), seconds(45));
    this.harmless = !calm && dice.chance(0.1);
    // Some sorts only, since a run with all of them seldom gets deep into any.
    const allowed = FAULTS.filter(({ harmless }) => harmless || !this.harmless);
    this.#faults = calm ? [] : [dice.weighted(allowed), ...allowed.filter(() => dice.chance(0.5))];
  }

  begin(operator: Operator): void {
    const { world, servers } = this.#site;
    const { time, dice } = world;
    for (let left = dice.between(1, 6); left > 0; left--) {
      time.after(dice.between(0, this.length * 0.8), () => operator.act(!this.harmless));
    }
    if (this.#faults.length === 0) return;
    for (const server of servers) {
      while (dice.chance(0.4)) this.#strike(dice.weighted(FLAWS), aimAt(this.#site, server), this.length);
    }
    for (let left = dice.between(1, 4); left > 0; left--) {
      time.after(dice.between(0, this.length * 0.6), () => this.#threaten());
    }
    if (dice.chance(0.3)) time.after(dice.between(this.length * 0.3, this.length), () => operator.confirmOff());
    this.#lieInWait(operator);
  }

  end(): void {
    this.#over = true;
    for (const mend of this.#mends) mend();
    this.#site.world.note("fault", "the faults have ended");
  }

  /** Moves and fences are over too soon for a fault at a random time to meet each of their steps. */
  #lieInWait(operator: Operator): void {
    const { world, servers, records } = this.#site;
    const { time, dice } = world;
    let left = dice.between(0, 5);
    const atTimes = (share: number, action: () => void) => {
      if (left === 0 || this.#over || !dice.chance(share)) return;
      left--;
      time.after(dice.spread(1, 500) - 1, action);
    };
    records.follow(Migration, () => atTimes(0.08, () => this.#threaten()));
    records.follow(Fence, ({ spec }) => {
      atTimes(0.1, () => this.#threaten());
      atTimes(0.04, () => this.#threaten(servers.find(({ machine }) => machine.name === spec.nodeName)));
      atTimes(0.04, () => operator.act(true));
    });
    // At the moment when a guest changes sides: either of its nodes, or both.
    for (const { hypervisor } of servers) {
      hypervisor.watchers.add((uuid = "") => {
        const { now, guest } = hypervisor.domains.get(uuid) ?? {};
        if (!guest?.from || now?.reason !== "user") return;
        for (const { name } of [guest.from.machine, guest.machine]) {
          atTimes(0.4, () => this.#threaten(this.#site.server(name)));
        }
      });
    }
  }

  /** A fault strikes now, or just after one of the next few things that a process does. */
  #threaten(victim = likelyVictim(this.#site)): void {
    const { dice } = this.#site.world;
    const aim = aimAt(this.#site, victim);
    const lasts = dice.chance(0.5) ? dice.spread(200, seconds(15)) : dice.between(seconds(12), seconds(40));
    const strike = () => this.#strike(dice.weighted(this.#faults), aim, lasts);
    const process = aim.machine.process(aim.program);
    if (process && dice.chance(0.35)) process.afterSteps(dice.spread(1, 8), strike);
    else strike();
  }

  #strike(fault: Fault, aim: Aim, lasts: Duration): void {
    const { world } = this.#site;
    if (this.#over) return;
    const place = world.notes.length;
    const { did, mend } = fault.strike(aim) ?? {};
    if (!did) return;
    world.notes.splice(place, 0, { at: world.time.now, who: "fault", what: did });
    this.struck.push(fault.name);
    if (!mend) return;
    const end = () => {
      if (!this.#mends.delete(end)) return;
      world.note("fault", `over: ${did}`);
      mend();
    };
    this.#mends.add(end);
    world.time.after(lasts, end);
  }
}
