import type { Duration } from "../../runtime/clock.ts";
import { Dice } from "./dice.ts";
import { Time } from "./time.ts";

export interface Note {
  at: Duration;
  who: string;
  what: string;
}

export interface Violation {
  rule: "TwoWriters" | "Lost" | "NeedlessFence" | "Unsettled" | "Crash";
  message: string;
}

/** What all parts of one run share. */
export class World {
  readonly time = new Time();
  readonly dice: Dice;
  readonly notes: Note[] = [];
  /** The first one, which ends the run. */
  violation: Violation | undefined;

  constructor(seed: number) {
    this.dice = new Dice(seed);
  }

  note(who: string, what: string): void {
    this.notes.push({ at: this.time.now, who, what });
  }

  fail(rule: Violation["rule"], message: string): void {
    if (this.violation) return;
    this.violation = { rule, message };
    this.note("CHECK", `${rule}: ${message}`);
  }
}
