import { keyOf, type Reference } from "../../resources/definition/metadata.ts";
import type { Departure } from "../../resources/transfer.ts";
import { departureReport, type VirtualMachineInstance } from "../../resources/virtual-machine-instance.ts";
import { seconds } from "../../runtime/clock.ts";
import type { Context, Outcome } from "../../runtime/reconciler.ts";
import type { Host } from "../host.ts";
import { type Result, Transfer } from "./transfer.ts";

const REPORT_EVERY = seconds(1);

interface Attempt {
  toInstance: string;
  transfer: Transfer;
  /** The last word, which is repeated until the next is due. */
  report: Result;
  due: number;
}

/** The moves away from this node. They run beside the reconciler, which reports on them. */
export class Departures {
  readonly #attempts = new Map<string, Attempt>();
  #tell: (instance: Reference) => void = () => {};

  onNews(listener: (instance: Reference) => void): void {
    this.#tell = listener;
  }

  /** The pass for an instance whose departure is not settled. */
  async pursue(
    instance: VirtualMachineInstance,
    { departure, off }: { departure: Departure; off: boolean },
    world: Context & Host,
  ): Promise<Outcome<VirtualMachineInstance>> {
    const { toInstance } = departure;
    let attempt = this.#attempts.get(keyOf(instance.metadata));
    if (attempt?.toInstance !== toInstance) attempt = this.#begin(instance, departure, world);
    if (departure.stage !== "Sending") attempt.transfer.abort("it was called off");
    if (off) attempt.transfer.guestIsOff();
    if (attempt.report.phase === "Sending" && world.clock.elapsed() >= attempt.due) {
      const progress = await attempt.transfer.progress();
      if (attempt.report.phase === "Sending") attempt.report = progress;
      attempt.due = world.clock.elapsed() + REPORT_EVERY;
    }
    return {
      status: { departure: { toInstance, accepted: attempt.transfer.accepted, ...attempt.report } },
      again: REPORT_EVERY,
    };
  }

  forget(instance: Reference): void {
    this.#attempts.delete(keyOf(instance));
  }

  #begin(instance: VirtualMachineInstance, departure: Departure, world: Context & Host): Attempt {
    const transfer = new Transfer(instance, departure, world, () => this.#tell(instance.metadata));
    if (departure.stage !== "Sending") transfer.abort("it was called off");
    if (departureReport(instance)) transfer.abort(`the agent of ${world.nodeName} restarted while it was sending`);
    const due = world.clock.elapsed() + REPORT_EVERY;
    const attempt: Attempt = { toInstance: departure.toInstance, transfer, report: { phase: "Sending" }, due };
    this.#attempts.set(keyOf(instance.metadata), attempt);
    transfer.run().then(
      (result) => {
        attempt.report = result;
        this.#tell(instance.metadata);
      },
      // Only an agent that is stopping gives up on knowing. The next one settles it.
      () => {},
    );
    return attempt;
  }
}
