import { setMaxListeners } from "node:events";
import { ready, stalled, waiting } from "../../resources/definition/conditions.ts";
import { LEASE_ENDED, type SandboxCommand } from "../../resources/sandbox-exec.ts";
import type { SandboxMachine } from "../../resources/sandbox-machine.ts";
import { ApiError } from "../../runtime/api-error.ts";
import { seconds } from "../../runtime/clock.ts";
import { messageOf } from "../../runtime/errors.ts";
import type { Log } from "../../runtime/log.ts";
import type { Outcome } from "../../runtime/reconciler.ts";
import { decide } from "./decide.ts";
import { type Machine, type MachineCommand, MachineFailed, type SandboxDriver } from "./driver.ts";
import type { Home, Homes } from "./home.ts";
import { dialer, type Surroundings } from "./proxy/dial.ts";
import { bindInside } from "./proxy/listener.ts";
import { lookupShares, type Resolve } from "./proxy/lookups.ts";
import { startProxy } from "./proxy/proxy.ts";
import { filesFor } from "./shell.ts";

const RECHECK = seconds(5);
const WHILE_STARTING = 250;

/** A leased machine, as its commands see it. */
export interface Lease {
  exec(command: SandboxCommand, signal: AbortSignal): Promise<MachineCommand>;
  /** Aborts with an ApiError when the machine is about to be destroyed. */
  ended: AbortSignal;
}

/** What a machine has of the agent's process, and loses for a moment when that starts again. */
interface Presence {
  ending: AbortController;
  proxy?: { close(): void } | undefined;
}

interface World extends Surroundings {
  drivers: Record<string, SandboxDriver>;
  homes: Homes;
  log: Log;
}

/** The machines of this node. One machine is in one pass at a time. */
export class Sandboxes {
  readonly #world: World;
  readonly #present = new Map<string, Presence>();
  readonly #shareOfLookups: () => Resolve;

  constructor(world: World) {
    this.#world = world;
    this.#shareOfLookups = lookupShares(world.resolve, world.clock);
  }

  async pass(object: SandboxMachine): Promise<Outcome<SandboxMachine>> {
    const machine = { ...this.#world.homes.of(object), object };
    const step = decide(object);
    if (step === "Destroy") {
      const awaited = await this.#destroy(machine);
      if (!object.metadata.deletionTimestamp) return {};
      if (awaited) return { verdict: waiting("Destroying", awaited), again: RECHECK };
      return { verdict: ready("Destroyed", "nothing of it is left on its node"), status: { phase: "Destroyed" } };
    }
    try {
      const driver = this.#driverOf(machine);
      if (step === "Prepare") {
        await this.sweep(machine.name, machine.uid);
        await this.#world.homes.make(machine);
        const awaited = await driver.prepare(machine);
        if (awaited) return { verdict: waiting("Starting", awaited), again: WHILE_STARTING };
      }
      const insider = await driver.find(machine);
      if (!insider) throw new MachineFailed("it has stopped, or its node has started again");
      await this.#serveProxy(machine, insider);
      const { holder } = object.spec;
      if (holder && step !== "Tend") await driver.deliver(machine, filesFor(object, driver.proxyHost));
      const verdict = ready(holder ? "Leased" : "Warm", "it runs commands");
      return { verdict, status: { phase: "Ready", holderUid: holder?.uid }, again: RECHECK };
    } catch (error) {
      if (!(error instanceof MachineFailed)) throw error;
      return { verdict: stalled("MachineFailed", error.message.trim()), status: { phase: "Failed" } };
    }
  }

  /** Destroys what is left of the machines of this name, but for the one with the uid `spared`. */
  async sweep(name: string, spared?: string): Promise<void> {
    for (const home of await this.#world.homes.all()) {
      if (home.name === name && home.uid !== spared) await this.#destroy(home);
    }
  }

  async #destroy(home: Home): Promise<string | undefined> {
    const presence = this.#present.get(home.uid);
    presence?.ending.abort(leaseEnded());
    presence?.proxy?.close();
    this.#present.delete(home.uid);
    const awaited = await this.#world.drivers[home.driver]?.destroy(home);
    if (!awaited) await this.#world.homes.remove(home);
    return awaited;
  }

  leaseOf(object: SandboxMachine): Lease {
    const step = decide(object);
    if (step === "Destroy") throw leaseEnded();
    if (step !== "Tend") throw new ApiError(409, "SandboxNotReady", "the sandbox is not Allocated yet; wait for that");
    const machine = { ...this.#world.homes.of(object), object };
    const driver = this.#driverOf(machine);
    return {
      exec: (command, signal) => driver.exec(machine, command, signal),
      ended: this.#presenceOf(machine).ending.signal,
    };
  }

  /** The machines stay. */
  close(): void {
    for (const { proxy } of this.#present.values()) proxy?.close();
  }

  #driverOf({ driver }: Home): SandboxDriver {
    const found = this.#world.drivers[driver];
    if (!found) throw new MachineFailed(`its node has no driver ${driver}; upgrade Skerry there`);
    return found;
  }

  #presenceOf({ uid }: Home): Presence {
    const presence = this.#present.get(uid) ?? { ending: new AbortController() };
    setMaxListeners(0, presence.ending.signal);
    this.#present.set(uid, presence);
    return presence;
  }

  async #serveProxy(machine: Machine, insider: number): Promise<void> {
    const presence = this.#presenceOf(machine);
    try {
      presence.proxy ??= await startProxy(
        { fd: await bindInside(insider) },
        dialer(machine.object.spec.proxy, { ...this.#world, resolve: this.#shareOfLookups() }),
      );
    } catch (error) {
      // A job may have taken the port while the agent was away. It loses its proxy until it lets go, and nothing else.
      if (machine.object.status.phase === "Starting") throw error;
      this.#world.log.warn(`the sandbox machine ${machine.name} has no proxy: ${messageOf(error)}`);
    }
  }
}

export const leaseEnded = () =>
  new ApiError(410, LEASE_ENDED, "the sandbox's lease has ended. See why with: kubectl get sandboxes");
