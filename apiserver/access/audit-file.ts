import { closeSync, existsSync, fstatSync, mkdirSync, openSync, renameSync, writeSync } from "node:fs";
import { dirname } from "node:path";
import { messageOf } from "../../runtime/errors.ts";
import type { Log } from "../../runtime/log.ts";

/** Lines in FILE, then FILE.1 and so on, the oldest dropped. A line is written at once, so a crash loses none. */
export class AuditFile {
  readonly #path: string;
  readonly #bounds: { bytes: number; files: number };
  readonly #log: Log;
  #open: { descriptor: number; bytes: number } | undefined;
  #failing = false;

  constructor(path: string, bounds: { bytes: number; files: number }, log: Log) {
    this.#path = path;
    this.#bounds = bounds;
    this.#log = log;
  }

  /** A full disk must not take the API down, since the API is the way to free it. */
  append(line: string): void {
    try {
      if (this.#file().bytes + line.length >= this.#bounds.bytes) this.#rotate();
      const file = this.#file();
      file.bytes += writeSync(file.descriptor, `${line}\n`);
      this.#failing = false;
    } catch (error) {
      if (!this.#failing) this.#log.error("the audit log is losing entries", { cause: messageOf(error) });
      this.#failing = true;
    }
  }

  close(): void {
    if (this.#open) closeSync(this.#open.descriptor);
    this.#open = undefined;
  }

  #file() {
    if (this.#open) return this.#open;
    mkdirSync(dirname(this.#path), { recursive: true });
    const descriptor = openSync(this.#path, "a", 0o600);
    this.#open = { descriptor, bytes: fstatSync(descriptor).size };
    return this.#open;
  }

  #rotate(): void {
    this.close();
    const nameAt = (age: number) => (age ? `${this.#path}.${age}` : this.#path);
    for (let age = this.#bounds.files - 1; age > 0; age--) {
      if (existsSync(nameAt(age - 1))) renameSync(nameAt(age - 1), nameAt(age));
    }
  }
}
