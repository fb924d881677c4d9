import { conditionsOf, mergeConditions, ready, stalled } from "../../resources/definition/conditions.ts";
import { isDeleting } from "../../resources/definition/metadata.ts";
import { SandboxMachine } from "../../resources/sandbox-machine.ts";
import type { Client } from "../../runtime/client.ts";
import { sleep, systemClock } from "../../runtime/clock.ts";
import type { StandIns } from "./stand-ins.ts";

/** Writes what agents would of their SandboxMachines, beside the stand-ins for all else. */
export class SandboxStandIns {
  /** The machines of these drivers fail. */
  readonly broken = new Set<string>();
  readonly #stop = new AbortController();
  readonly #loop: Promise<void>;

  constructor(client: Client, nodes: StandIns) {
    this.#loop = this.#run(client, nodes);
  }

  async stop(): Promise<void> {
    this.#stop.abort();
    await this.#loop;
  }

  async #run(client: Client, nodes: StandIns): Promise<void> {
    const { signal } = this.#stop;
    for (; !signal.aborted; await sleep(systemClock, 50, signal)) {
      const { items } = await client.list(SandboxMachine).catch(() => ({ items: [] }));
      const working = items.filter(({ spec }) => !nodes.silent.has(spec.nodeName) && !nodes.busy.has(spec.nodeName));
      await Promise.allSettled(working.map((machine) => this.#report(machine, client)));
    }
  }

  async #report(machine: SandboxMachine, client: Client): Promise<void> {
    const { metadata, spec, status } = machine;
    const fails = this.broken.has(spec.driver) || status.phase === "Failed";
    const phase = isDeleting(machine) ? "Destroyed" : fails ? "Failed" : "Ready";
    const holderUid = spec.holder?.uid;
    if (phase === status.phase && holderUid === status.holderUid) return;
    const verdict = fails ? stalled("Failed", `${spec.driver} is broken`) : ready("Ready");
    const conditions = mergeConditions([], conditionsOf(verdict), metadata.generation, metadata.creationTimestamp);
    await client.updateStatus(SandboxMachine, { ...machine, status: { ...status, phase, holderUid, conditions } });
  }
}
