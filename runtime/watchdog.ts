import type { WatchdogSettings } from "../resources/fencing.ts";
import { secondsOf } from "../resources/values/duration.ts";
import { type Clock, type Duration, seconds } from "./clock.ts";
import { hasCode, messageOf } from "./errors.ts";
import type { Log } from "./log.ts";
import { DISARM, FEED, openWatchdog, type WatchdogDevice } from "./watchdog-device.ts";

/** A device that hangs must not hold up the heartbeats. */
const TENDING_DEADLINE = seconds(0.5);
const CLOSING_DEADLINE = seconds(5);
/** So that a problem fits in a heartbeat. */
const LONGEST = { path: 200, cause: 250 };

function causeOf(error: unknown): string {
  if (hasCode(error, "ENOENT")) return "it does not exist; load its driver, or correct spec.watchdog.device";
  if (hasCode(error, "EBUSY")) return "another program holds it; stop that, or unset systemd's RuntimeWatchdogSec";
  if (hasCode(error, "EACCES", "EPERM")) return "Skerry may not write to it; run Skerry as root";
  if (hasCode(error, "ENXIO", "ENODEV", "EPIPE", "EAGAIN")) return "nothing is behind it; load its driver";
  return messageOf(error);
}

/** Keeps a node's watchdog from resetting it, for as long as `tend` is called. */
export class Watchdog {
  readonly #clock: Clock;
  readonly #log: Log;
  #armed: { path: string; device: WatchdogDevice; starving: boolean } | undefined;
  #busy: Promise<void> | undefined;
  #closed: Promise<void> | undefined;
  #problem: string | undefined;

  constructor({ clock, log }: { clock: Clock; log: Log }) {
    this.#clock = clock;
    this.#log = log;
  }

  /** Why the watchdog that the settings name does not guard the node. */
  get problem(): string | undefined {
    return this.#problem;
  }

  /** Arms, feeds or disarms. It never throws, and a call during another only waits for that one. */
  async tend(settings: WatchdogSettings | undefined, isolatedFor: Duration): Promise<void> {
    if (this.#closed) return;
    this.#busy ??= this.#follow(settings, isolatedFor).finally(() => {
      this.#busy = undefined;
    });
    const inTime = await this.#within(TENDING_DEADLINE, this.#busy);
    if (!inTime && settings) this.#report(settings.device, "it does not answer; see the kernel's log");
  }

  /** Disarms for good. */
  async close(): Promise<void> {
    this.#closed ??= Promise.resolve(this.#busy).then(() => this.#follow(undefined, 0));
    if (await this.#within(CLOSING_DEADLINE, this.#closed)) return;
    this.#log.error("the watchdog does not answer, and may reset this node");
  }

  async #follow(settings: WatchdogSettings | undefined, isolatedFor: Duration): Promise<void> {
    if (this.#armed?.path !== settings?.device) await this.#disarm();
    try {
      if (settings) await this.#feed(settings, isolatedFor);
      this.#problem = undefined;
    } catch (error) {
      this.#report(settings?.device ?? "", causeOf(error));
      // Its driver was unloaded, and this handle would not reach the next one.
      if (hasCode(error, "ENODEV")) await this.#disarm();
    }
  }

  async #feed({ device: path, whenIsolatedFor }: WatchdogSettings, isolatedFor: Duration): Promise<void> {
    const starving = whenIsolatedFor !== undefined && isolatedFor > seconds(secondsOf(whenIsolatedFor));
    if (!this.#armed) {
      this.#armed = { path, device: await openWatchdog(path), starving: false };
      this.#log.info("the watchdog is armed", { device: path });
    }
    if (starving !== this.#armed.starving) {
      if (starving) this.#log.error(`isolated for over ${whenIsolatedFor}: the watchdog is left to reset this node`);
      else this.#log.info("the watchdog is fed again");
    }
    this.#armed.starving = starving;
    if (!starving) await this.#armed.device.write(FEED);
  }

  async #disarm(): Promise<void> {
    if (!this.#armed) return;
    const { path, device } = this.#armed;
    this.#armed = undefined;
    try {
      await device.write(DISARM).finally(device.close);
      this.#log.info("the watchdog is disarmed", { device: path });
    } catch (error) {
      this.#log.error(`the watchdog was not disarmed, and may reset this node: ${causeOf(error)}`, { device: path });
    }
  }

  #report(path: string, cause: string): void {
    const problem = `${path.slice(0, LONGEST.path)}: ${cause.slice(0, LONGEST.cause)}`;
    if (problem !== this.#problem) this.#log.warn(`the watchdog is not fed: ${problem}`);
    this.#problem = problem;
  }

  #within(deadline: Duration, work: Promise<void>): Promise<boolean> {
    return new Promise((resolve) => {
      const cancel = this.#clock.after(deadline, () => resolve(false));
      void work.finally(cancel).then(() => resolve(true));
    });
  }
}
