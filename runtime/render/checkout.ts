import { existsSync, lstatSync, readdirSync, readFileSync, realpathSync, statSync } from "node:fs";
import { isAbsolute, join, relative, sep } from "node:path";
import { setImmediate } from "node:timers/promises";
import { type Duration, seconds, systemClock } from "../clock.ts";
import { hasCode, messageOf } from "../errors.ts";
import { decodeText } from "../text.ts";
import { type Place, renderLimits, Unrenderable } from "./rendering.ts";

/** A file or folder that is known to be inside the checkout. `path` is relative to its root, with no link in it. */
export interface Entry {
  path: string;
  isFolder: boolean;
}

/** Ends the whole rendering, where any other fault ends one file. */
export class OverLimit extends Unrenderable {}

const TURN: Duration = 20;

/**
 * The only way to a repository's files. It keeps inside the root, and counts what is read against the limits.
 * Its calls are synchronous, which is several times faster for small files; `pause` lets other work run.
 */
export class Checkout {
  readonly #root: string;
  readonly signal: AbortSignal | undefined;
  readonly #deadline = systemClock.elapsed() + seconds(renderLimits.seconds);
  readonly #ownFolders = new Set<string>();
  #turnEnds = 0;
  #bytes = 0;
  #held = 0;
  #files = 0;

  constructor(root: string, signal?: AbortSignal) {
    this.#root = realpathSync.native(root);
    this.signal = signal;
  }

  get timeLeft(): Duration {
    return this.#deadline - systemClock.elapsed();
  }

  async pause(file: string): Promise<void> {
    if (systemClock.elapsed() < this.#turnEnds) return;
    await setImmediate();
    this.signal?.throwIfAborted();
    if (this.timeLeft <= 0) throw tooMuch(file, `takes over ${renderLimits.seconds} s to read`);
    this.#turnEnds = systemClock.elapsed() + TURN;
  }

  /** `from` is where the path was named, if that is in a file. */
  find(path: string, from?: Place): Entry {
    const refuse = (why: string) => new Unrenderable(from ?? { file: path }, `${from ? path : "this"} ${why}`);
    if (++this.#files > renderLimits.files) throw tooMuch(path, `has over ${renderLimits.files} files`);
    if (isAbsolute(path) || leaves(relative(this.#root, join(this.#root, path)))) {
      throw refuse("is outside the repository; copy what it holds into the repository");
    }
    const inside = this.#follow(path);
    // One answer for both, so that a link cannot tell which files the machine has.
    if (inside === undefined || leaves(inside)) {
      throw refuse("is not there, or is a link that leads out of the repository; check the spelling, and commit it");
    }
    const steps = inside.split(sep).filter(Boolean);
    if (steps.includes(".git")) throw refuse("is one of Git's own files; name a file that is committed");
    const stats = statSync(join(this.#root, inside));
    const folders = stats.isDirectory() ? steps : steps.slice(0, -1);
    if (folders.some((_, depth) => this.#isSubmodule(steps.slice(0, depth + 1).join("/")))) {
      throw refuse("is in a submodule, which is never fetched; commit its files, or give it a GitSync of its own");
    }
    if (!stats.isFile() && !stats.isDirectory()) throw refuse("is neither a file nor a folder; remove it");
    return { path: steps.join("/") || ".", isFolder: stats.isDirectory() };
  }

  #isSubmodule(path: string): boolean {
    if (this.#ownFolders.has(path)) return false;
    const [folder, list] = [join(this.#root, path), join(this.#root, ".gitmodules")];
    if (existsSync(join(folder, ".git"))) return true;
    // One that nobody has filled, as in most CI jobs, is an empty folder.
    const mayBeUnfilled = lstatSync(list, { throwIfNoEntry: false })?.isFile() && readdirSync(folder).length === 0;
    if (mayBeUnfilled && readFileSync(list, "utf8").split(/\r?\n/).includes(`\tpath = ${path}`)) return true;
    this.#ownFolders.add(path);
    return false;
  }

  #follow(path: string): string | undefined {
    try {
      return relative(this.#root, realpathSync.native(join(this.#root, path)));
    } catch (error) {
      if (hasCode(error, "ENOENT", "ENOTDIR", "ELOOP", "EACCES", "ENAMETOOLONG", "ERR_INVALID_ARG_VALUE")) return;
      throw error;
    }
  }

  /** In the order of their names. */
  list({ path }: Entry): { name: string; isPlainFile: boolean }[] {
    return readdirSync(join(this.#root, path), { withFileTypes: true })
      .map((entry) => ({ name: entry.name, isPlainFile: entry.isFile() }))
      .sort((a, b) => (a.name < b.name ? -1 : 1));
  }

  bytes({ path, isFolder }: Entry): Buffer {
    if (isFolder) throw new Unrenderable({ file: path }, "this is a folder, where a file is needed");
    this.#bytes += statSync(join(this.#root, path)).size;
    if (this.#bytes > renderLimits.bytes) throw tooMuch(path, `comes to over ${renderLimits.bytes / 2 ** 20}Mi`);
    return readFileSync(join(this.#root, path));
  }

  text(entry: Entry): string {
    const bytes = this.bytes(entry);
    try {
      return decodeText(bytes);
    } catch (error) {
      throw unreadable(entry.path, error);
    }
  }

  /** Counts parsed data, which aliases and templates make larger than the files. */
  hold(file: string, data: unknown): void {
    this.#held += weigh(data);
    if (this.#held > renderLimits.data) throw tooMuch(file, `expands to over ${renderLimits.data / 2 ** 20}Mi`);
  }
}

/** Each value takes memory, however short its text. */
function weigh(value: unknown): number {
  if (typeof value !== "object" || value === null) return 16 + (typeof value === "string" ? value.length : 0);
  return Object.entries(value).reduce((sum, [key, inner]) => sum + key.length + weigh(inner), 32);
}

const leaves = (path: string) => path === ".." || path.startsWith(`..${sep}`) || isAbsolute(path);

const tooMuch = (file: string, what: string) =>
  new OverLimit({ file }, `with this, the path ${what}; divide it among several syncs`);

export const tooManyObjects = (file: string) => tooMuch(file, `has over ${renderLimits.objects} objects`);

/** The decoder and the parser name the line in their messages. */
export function unreadable(file: string, error: unknown): Unrenderable {
  const message = messageOf(error);
  const line = /\bline (\d+)/.exec(message)?.[1];
  return new Unrenderable({ file, ...(line && { line: Number(line) }) }, message);
}
