import { createHash } from "node:crypto";
import type { GitSync } from "../../resources/git-sync.ts";

const [KEY, STATE] = [11, 5];

/** It is declared, and may or may not have been written. */
export const UNSETTLED = "?".repeat(STATE);
/** It is no longer declared, and has not been deleted. */
export const LEFT = "-".repeat(STATE);

const hashed = (text: string, length: number) => createHash("sha256").update(text).digest("base64").slice(0, length);

/** The state of an object to which this manifest has been applied. */
export const appliedAs = (manifest: object): string => hashed(JSON.stringify(manifest), STATE);

/**
 * The objects that a sync answers for, each with its state. It keeps hashes, so that its size does not depend on the
 * names. An object's own mark says which sync has it; this says that the mark is no copy.
 */
export class Inventory {
  readonly #states = new Map<string, string>();

  static of({ status: { inventory = "" } }: GitSync): Inventory {
    const read = new Inventory();
    for (let at = 0; at < inventory.length; at += KEY + STATE) {
      read.#states.set(inventory.slice(at, at + KEY), inventory.slice(at + KEY, at + KEY + STATE));
    }
    return read;
  }

  get(id: string): string | undefined {
    return this.#states.get(hashed(id, KEY));
  }

  set(id: string, state: string): void {
    this.#states.set(hashed(id, KEY), state);
  }

  declares(id: string): boolean {
    return (this.get(id) ?? LEFT) !== LEFT;
  }

  toString(): string {
    return Array.from(this.#states, ([key, state]) => key + state)
      .sort()
      .join("");
  }
}
