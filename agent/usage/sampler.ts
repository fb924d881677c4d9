import type { UsageSample } from "../../resources/guest-usage.ts";
import { timestamp } from "../../resources/values/duration.ts";
import type { VirtualMachineInstance } from "../../resources/virtual-machine-instance.ts";
import { type Clock, type Duration, seconds, sleep } from "../../runtime/clock.ts";
import { messageOf } from "../../runtime/errors.ts";
import type { Log } from "../../runtime/log.ts";
import type { Statistics, Totals } from "../libvirt/statistics.ts";

export const SAMPLE_EVERY = seconds(10);
const MOST_SAMPLES = 360;
/** Over less than this, a rate says little. */
const SHORTEST_SPAN = seconds(1);
/** A guest whose last reading is older is in no state that the reading describes. */
const STALE_AFTER = 6 * SAMPLE_EVERY;

interface History {
  namespace: string;
  name: string;
  /** Undefined while the guest is off. */
  last?: { id: number; at: Duration; totals: Totals } | undefined;
  samples: UsageSample[];
}

interface SamplerOptions {
  libvirt: Statistics;
  /** Those of this node. */
  instances(): Iterable<VirtualMachineInstance>;
  clock: Clock;
  log: Log;
}

/** Keeps the last hour of each guest's use in memory, for as long as its VM is booked on this node. */
export class Sampler {
  readonly #options: SamplerOptions;
  readonly #histories = new Map<string, History>();
  #hurrying: Promise<void> | undefined;

  constructor(options: SamplerOptions) {
    this.#options = options;
  }

  async run(signal: AbortSignal): Promise<void> {
    const { clock, log } = this.#options;
    while (!signal.aborted) {
      await this.#read(() => true).catch((error) => log.debug("no usage was read", { error: messageOf(error) }));
      await sleep(clock, SAMPLE_EVERY, signal);
    }
  }

  /** The oldest first. */
  samplesOf(uuid: string): UsageSample[] {
    return this.#histories.get(uuid)?.samples ?? [];
  }

  /** The newest reading of each guest that runs. */
  latest(): { namespace: string; name: string; uuid: string; totals: Totals }[] {
    const now = this.#options.clock.elapsed();
    return [...this.#histories].flatMap(([uuid, { namespace, name, last }]) =>
      last && now - last.at < STALE_AFTER ? [{ namespace, name, uuid, totals: last.totals }] : [],
    );
  }

  /** Gives the guests that have just begun a first sample, in a second. Callers who come meanwhile share the work. */
  hurry(): Promise<void> {
    const isNew = ({ samples }: History) => samples.length === 0;
    this.#hurrying ??= this.#read(isNew)
      .then(() => sleep(this.#options.clock, SHORTEST_SPAN * 1.1))
      .then(() => this.#read(isNew))
      .finally(() => {
        this.#hurrying = undefined;
      });
    return this.#hurrying;
  }

  async #read(isDue: (history: History) => boolean): Promise<void> {
    const { libvirt, instances, clock } = this.#options;
    const booked = new Map([...instances()].map((instance) => [instance.spec.uuid, instance]));
    for (const uuid of this.#histories.keys()) if (!booked.has(uuid)) this.#histories.delete(uuid);
    if (booked.size === 0) return;

    const readings = new Map((await libvirt.readings()).map((reading) => [reading.uuid, reading]));
    const [at, time] = [clock.elapsed(), timestamp(clock.now())];
    for (const [uuid, { metadata, spec }] of booked) {
      const { namespace = "" } = metadata;
      const history = this.#histories.get(uuid) ?? { namespace, name: spec.virtualMachine.name, samples: [] };
      this.#histories.set(uuid, history);
      const reading = readings.get(uuid);
      if (reading?.id !== history.last?.id) history.last = undefined;
      const { last, samples } = history;
      if (!reading?.totals || !isDue(history) || (last && at - last.at < SHORTEST_SPAN)) continue;
      if (last) samples.push({ time, ...ratesOf(last.totals, reading.totals, at - last.at) });
      if (samples.length > MOST_SAMPLES) samples.shift();
      history.last = { id: reading.id, at, totals: reading.totals };
    }
  }
}

function ratesOf(before: Totals, after: Totals, span: Duration): Omit<UsageSample, "time"> {
  // A total falls when a disk or a card is taken away.
  const rate = (total: keyof Totals, scale = 1) =>
    Math.max(Math.round(((after[total] - before[total]) * scale * seconds(1)) / span), 0);
  return {
    cpuMillis: rate("cpuSeconds", 1000),
    memoryBytes: after.memoryBytes,
    diskReadBytesPerSecond: rate("diskReadBytes"),
    diskWriteBytesPerSecond: rate("diskWriteBytes"),
    networkReceiveBytesPerSecond: rate("networkReceiveBytes"),
    networkTransmitBytesPerSecond: rate("networkTransmitBytes"),
  };
}
