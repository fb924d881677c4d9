import { type ChildProcess, spawn } from "node:child_process";
import { closeSync, openSync } from "node:fs";
import { mkdir, readdir, readFile, rm } from "node:fs/promises";
import { join } from "node:path";
import { isDeepStrictEqual } from "node:util";
import { backOff, type Clock, type Duration, minutes, seconds, sleep } from "../../runtime/clock.ts";
import { hasCode, messageOf } from "../../runtime/errors.ts";
import { readText, unlessMissing, writeAtomically } from "../../runtime/files.ts";
import type { Log } from "../../runtime/log.ts";

interface Kept {
  command: string[];
  /** Only of a daemon that this agent started. It covers the time until the daemon has written its pid. */
  child?: ChildProcess | undefined;
  startedAt?: Duration;
  notBefore?: Duration;
  /** How often in a row it has ended soon after its start. */
  failures: number;
  lastWords?: string | undefined;
}

const HEALTHY_AFTER = minutes(1);
const FAILING_AFTER = 4;

/**
 * Keeps Ceph's daemons running. They are in sessions of their own, and so outlive the agent. Each one's command is
 * stored, so a new agent starts them again after a reboot or a crash, also while the API is down.
 */
export class Daemons {
  readonly #folder: string;
  readonly #world: { clock: Clock; log: Log };
  readonly #kept = new Map<string, Kept>();
  #turn: Promise<unknown> = Promise.resolve();

  private constructor(folder: string, world: { clock: Clock; log: Log }) {
    this.#folder = folder;
    this.#world = world;
  }

  static async open(folder: string, world: { clock: Clock; log: Log }): Promise<Daemons> {
    const daemons = new Daemons(folder, world);
    for (const file of (await unlessMissing(readdir(folder))) ?? []) {
      if (!file.endsWith(".json")) continue;
      const command: string[] = JSON.parse(await readFile(join(folder, file), "utf8"));
      daemons.#kept.set(file.slice(0, -".json".length), { command, failures: 0 });
    }
    return daemons;
  }

  async run(signal: AbortSignal): Promise<void> {
    const { clock, log } = this.#world;
    for (; !signal.aborted; await sleep(clock, seconds(1), signal)) {
      for (const name of [...this.#kept.keys()]) {
        await this.#inTurn(() => this.#revive(name)).catch((error) => log.warn(`ceph ${name}: ${messageOf(error)}`));
      }
    }
  }

  keep(name: string, command: string[]): Promise<void> {
    return this.#inTurn(async () => {
      if (isDeepStrictEqual(this.#kept.get(name)?.command, command)) return;
      await mkdir(this.#folder, { recursive: true });
      await writeAtomically(this.#file(name, "json"), JSON.stringify(command));
      this.#kept.set(name, { ...this.#kept.get(name), command, failures: 0 });
      await this.#revive(name);
    });
  }

  /** Resolves once it has ended for good. */
  async retire(name: string): Promise<void> {
    const { clock } = this.#world;
    const child = await this.#inTurn(async () => {
      const kept = this.#kept.get(name);
      await rm(this.#file(name, "json"), { force: true });
      this.#kept.delete(name);
      return kept?.child;
    });
    for (const began = clock.elapsed(); ; await sleep(clock, 100)) {
      const pid = await this.#pid(name, child);
      if (!pid) break;
      if (clock.elapsed() - began > seconds(30)) throw new Error(`Ceph's daemon, process ${pid}, does not end`);
      signalProcess(pid, clock.elapsed() - began > seconds(10) ? "SIGKILL" : "SIGTERM");
    }
    for (const type of ["pid", "stderr"]) await rm(this.#file(name, type), { force: true });
  }

  async isRunning(name: string): Promise<boolean> {
    return (await this.#pid(name, this.#kept.get(name)?.child)) !== undefined;
  }

  /** What a daemon said last, while it ends each time that it is started. */
  failure(name: string): string | undefined {
    const kept = this.#kept.get(name);
    if (!kept || kept.failures < FAILING_AFTER) return undefined;
    const holdsOut = kept.child && this.#world.clock.elapsed() - (kept.startedAt ?? 0) > seconds(15);
    return holdsOut ? undefined : `${kept.command[0]} keeps ending: ${kept.lastWords ?? "see /var/log/ceph"}`;
  }

  failing(): string[] {
    return [...this.#kept.keys()].filter((name) => this.failure(name));
  }

  #inTurn<T>(work: () => Promise<T>): Promise<T> {
    const result = this.#turn.then(work);
    this.#turn = result.catch(() => {});
    return result;
  }

  #file(name: string, type: string): string {
    return join(this.#folder, `${name}.${type}`);
  }

  /** After a reboot the number in the file may be any process's. */
  async #pid(name: string, child: ChildProcess | undefined): Promise<number | undefined> {
    if (child?.pid && child.exitCode === null && child.signalCode === null) return child.pid;
    const pid = Number(await readText(this.#file(name, "pid")));
    const command = pid > 0 ? await readFile(`/proc/${pid}/cmdline`, "utf8").catch(() => "") : "";
    return command.split("\0").includes(this.#file(name, "pid")) ? pid : undefined;
  }

  async #revive(name: string): Promise<void> {
    const { clock, log } = this.#world;
    const kept = this.#kept.get(name);
    if (!kept || (await this.isRunning(name))) return;
    if (kept.child) {
      kept.child = undefined;
      kept.failures = clock.elapsed() - (kept.startedAt ?? 0) > HEALTHY_AFTER ? 0 : kept.failures + 1;
      kept.notBefore = clock.elapsed() + backOff(kept.failures, 500, seconds(10));
      kept.lastWords = lastWordsIn((await readText(this.#file(name, "stderr"))) ?? "");
      log.warn(`${kept.command[0]} ended, and is started again: ${kept.lastWords ?? "it said nothing"}`);
    }
    if (clock.elapsed() < (kept.notBefore ?? 0)) return;

    for (const folder of ["/run/ceph", "/var/log/ceph"]) await mkdir(folder, { recursive: true });
    const [program = "", ...args] = kept.command;
    const stderr = openSync(this.#file(name, "stderr"), "w", 0o600);
    // A daemon locks its pid file, so a second one ends at once.
    const flags = ["--foreground", "--pid-file", this.#file(name, "pid")];
    kept.child = spawn(program, [...args, ...flags], { detached: true, stdio: ["ignore", "ignore", stderr] });
    kept.child.on("error", (error) => log.warn(messageOf(error))).unref();
    kept.startedAt = clock.elapsed();
    closeSync(stderr);
  }
}

/** The last line, without colours, time and thread. */
function lastWordsIn(stderr: string): string | undefined {
  const lines = stderr
    .replace(/\p{Cc}\[[\d;]*m/gu, "")
    .trim()
    .split("\n");
  return (
    lines
      .at(-1)
      ?.replace(/^\S+T\S+ \w+ +-?\d+ +/, "")
      .slice(0, 300) || undefined
  );
}

function signalProcess(pid: number, signal: NodeJS.Signals): void {
  try {
    process.kill(pid, signal);
  } catch (error) {
    if (!hasCode(error, "ESRCH")) throw error;
  }
}
