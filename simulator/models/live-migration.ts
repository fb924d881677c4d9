import { ErrorCode, LibvirtError } from "../../agent/libvirt/libvirt.ts";
import { seconds, sleep } from "../../runtime/clock.ts";
import type { Process } from "../engine/process.ts";
import { type Guest, type Hypervisor, invalid, type ModelDomain } from "./hypervisor.ts";

/** The way between two libvirtds, through both agents. */
export interface Tunnel {
  target: Hypervisor;
  /** Whether something sent now would get across, would wait, or has no connection any more. */
  state(direction: "There" | "Back"): "Open" | "Stalled" | "Broken";
  /** The relay has seen the target say that it has the whole guest. */
  finished(): void;
}

/** After this long without a word, libvirt takes a connection for dead. */
const KEEP_ALIVE = seconds(30);
const LOOK = 100;

/**
 * libvirt's peer-to-peer migration, with the guest left paused on the target: prepare, perform, finish, confirm. Where
 * the answer to "finish" is lost, both nodes have a whole guest, and libvirt resumes the old one.
 */
export async function migrate(source: Hypervisor, daemon: Process, uuid: string, xml: string, tunnel: Tunnel) {
  const { dice } = daemon.world;
  const { target } = tunnel;
  const domain = source.active(uuid);
  const { guest } = domain;
  const far = target.daemon;
  if (guest.job) throw new LibvirtError(ErrorCode.operationTimeout, "cannot acquire state change lock");
  const job = { aborted: false };
  guest.job = job;

  async function cross(direction: "There" | "Back"): Promise<Process> {
    await sleep(daemon.clock, dice.between(1, 5));
    for (const began = daemon.clock.elapsed(); ; await sleep(daemon.clock, LOOK)) {
      const state = tunnel.state(direction);
      if (!far?.alive || state === "Broken" || daemon.clock.elapsed() - began > KEEP_ALIVE) {
        throw new LibvirtError(ErrorCode.rpc, "Lost connection to destination host");
      }
      if (state === "Open" && far.awake) return far;
    }
  }
  /** Has the other libvirtd do something, and waits for its answer. */
  async function there<T>(act: (far: Process) => Promise<T> | T): Promise<T> {
    const far = await cross("There");
    let outcome: { value: T } | { error: unknown } | undefined;
    (async () => act(far))().then(
      (value) => (outcome = { value }),
      (error) => (outcome = { error }),
    );
    for (; ; await sleep(daemon.clock, LOOK)) {
      await cross("Back");
      if (outcome && "error" in outcome) throw outcome.error;
      if (outcome) return outcome.value;
    }
  }
  function requireWanted(): void {
    if (domain.guest !== guest) throw invalid("domain is not running");
    if (job.aborted) throw new LibvirtError(ErrorCode.operationAborted, "migration out: canceled by client");
  }

  try {
    const [arriving, copy] = await there(async (far) => {
      const arriving = target.admit(xml);
      if (arriving.guest) throw invalid(`domain '${arriving.name}' is already active`);
      const copy = await target.launch(far, arriving, xml, guest);
      void endWithConnection(far, target, arriving, copy, () => (guest.job === job ? tunnel.state("There") : "Broken"));
      return [arriving, copy] as const;
    });
    for (let rounds = dice.spread(1, 20); rounds > 0; rounds--) {
      await sleep(daemon.clock, 200);
      requireWanted();
      await cross("There");
    }
    requireWanted();
    if (domain.now.state === "Running") source.set(domain, { state: "Paused", reason: "migration" });
    await sleep(daemon.clock, dice.spread(5, 300));
    await there(() => {
      if (arriving.guest !== copy) throw new LibvirtError(ErrorCode.internal, "guest unexpectedly quit");
      copy.incoming = false;
      arriving.stored = xml;
      target.set(arriving, { state: "Paused", reason: "user" });
    });
    tunnel.finished();
    await sleep(daemon.clock, dice.spread(2, 50));
    if (domain.guest === guest) source.end(domain, "migrated");
    await sleep(daemon.clock, dice.between(1, 200));
  } catch (error) {
    if (domain.guest === guest && domain.now.reason === "migration") {
      source.set(domain, { state: "Running", reason: "migration-canceled" });
    }
    throw error;
  } finally {
    guest.job = undefined;
  }
}

async function endWithConnection(
  daemon: Process,
  target: Hypervisor,
  domain: ModelDomain,
  copy: Guest,
  state: () => string,
) {
  for (let heardAt = daemon.clock.elapsed(); domain.guest === copy && copy.incoming; ) {
    const now = state();
    if (now === "Open") heardAt = daemon.clock.elapsed();
    if (now === "Broken" || daemon.clock.elapsed() - heardAt > KEEP_ALIVE) return target.end(domain, "failed");
    await sleep(daemon.clock, 250);
  }
}
