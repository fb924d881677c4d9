import { isDeepStrictEqual } from "node:util";
import { type CheckResult, clipped, type Reading, unknown } from "../../resources/health.ts";
import type { Check } from "../../resources/health-check.ts";
import { secondsOf } from "../../resources/values/duration.ts";
import { aborted, type Clock, type Duration, minutes, seconds, sleep } from "../../runtime/clock.ts";
import { messageOf } from "../../runtime/errors.ts";
import type { Probe } from "./probe.ts";
import { executeWithin } from "./program.ts";

/** The costly checks wait this long after the agent's start, when a node has guests to bring back. */
const WARM_UP = new Map([
  ["smart", minutes(2)],
  ["package-updates", minutes(15)],
]);

/** A program's words may differ at each run, and each new report is a write. */
const REWORDING = minutes(15);

type Timed = Check & Required<Pick<Check, "interval" | "timeout">>;

const isTimed = (check: Check): check is Timed => !!check.interval && !!check.timeout;

interface Options {
  probeFor(name: string): Probe;
  onChange(): void;
  clock: Clock;
  signal: AbortSignal;
}

/** Runs each check in a loop of its own, so that one that hangs holds up no other. */
export class Schedule {
  readonly #options: Options;
  readonly #began: Duration;
  readonly #loops = new Map<string, { check: Timed; stop: AbortController }>();
  readonly #readings = new Map<string, Reading>();
  /** The checks that have a run under way. One that is stuck in the kernel outlasts its time limit. */
  readonly #busy = new Set<Timed>();

  constructor(options: Options) {
    this.#options = options;
    this.#began = options.clock.elapsed();
    options.signal.addEventListener("abort", () => this.follow([], []), { once: true });
  }

  get results(): CheckResult[] {
    return [...this.#readings].map(([name, one]) => ({ name, ...one })).sort((a, b) => a.name.localeCompare(b.name));
  }

  /** Runs these checks and no others. One that is new or edited runs at once, and what was `reported` stands till then. */
  follow(checks: Check[], reported: CheckResult[]): void {
    const wanted = new Map(checks.filter(isTimed).map((check) => [check.name, check]));
    for (const [name, { check, stop }] of this.#loops) {
      if (isDeepStrictEqual(check, wanted.get(name))) continue;
      stop.abort();
      this.#loops.delete(name);
      this.#readings.delete(name);
    }
    for (const [name, check] of wanted) {
      if (this.#loops.has(name) || this.#options.signal.aborted) continue;
      const last = reported.find((one) => one.name === name);
      if (last) this.#readings.set(name, { result: last.result, message: last.message });
      const stop = new AbortController();
      this.#loops.set(name, { check, stop });
      void this.#loop(check, stop.signal);
    }
  }

  async #loop(check: Timed, signal: AbortSignal): Promise<void> {
    const { clock, onChange } = this.#options;
    const warmUp = this.#began + (WARM_UP.get(check.name) ?? 0) - clock.elapsed();
    if (warmUp > 0) await sleep(clock, warmUp, signal);
    let last: (Reading & { at: Duration }) | undefined;
    while (!signal.aborted) {
      const reading = await this.#run(check, last, signal);
      if (signal.aborted) return;
      const isRecent = check.command && last && clock.elapsed() - last.at < REWORDING;
      if (reading.result !== last?.result || (reading.message !== last.message && !isRecent)) {
        last = { ...reading, at: clock.elapsed() };
        this.#readings.set(check.name, { ...reading, message: clipped(reading.message) });
        onChange();
      }
      await sleep(clock, seconds(secondsOf(check.interval)), signal);
    }
  }

  async #run(check: Timed, last: Reading | undefined, signal: AbortSignal): Promise<Reading> {
    const { clock, probeFor } = this.#options;
    const late = unknown(`it did not finish within ${check.timeout}`);
    if (this.#busy.has(check)) return late;
    const limit = seconds(secondsOf(check.timeout));
    const over = new AbortController();
    void sleep(clock, limit, over.signal).then(() => over.abort());
    const end = () => over.abort();
    signal.addEventListener("abort", end);

    this.#busy.add(check);
    const run = probeFor(check.name)({ check, before: last?.result, execute: executeWithin(limit, over.signal) })
      .catch((error) => unknown(messageOf(error)))
      .finally(() => this.#busy.delete(check));
    const reading = await Promise.race([run, aborted(over.signal)]);
    const inTime = !over.signal.aborted && reading;
    end();
    signal.removeEventListener("abort", end);
    return inTime || late;
  }
}
