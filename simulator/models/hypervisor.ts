import { type DomainState, ErrorCode, LibvirtError } from "../../agent/libvirt/libvirt.ts";
import { type Duration, seconds, sleep } from "../../runtime/clock.ts";
import type { Copy, Writers } from "../checks/writers.ts";
import type { Machine } from "../engine/machine.ts";
import type { Process } from "../engine/process.ts";

export const LIBVIRTD = "libvirtd";

export interface Guest extends Copy {
  xml: string;
  /** Its move away, while libvirtd works on that. */
  job?: { aborted: boolean } | undefined;
  /** It is on its way here, and ends with the connection that brings it. */
  incoming?: boolean;
}

export interface ModelDomain {
  uuid: string;
  name: string;
  /** Left out: it is transient. */
  stored: string | undefined;
  now: DomainState;
  guest?: Guest | undefined;
}

/** Whether a machine can open a disk now, or why it never will. */
export type Opening = (machine: Machine, disk: string) => "Open" | "Wait" | { refusal: string };

export const invalid = (why: string) =>
  new LibvirtError(ErrorCode.operationInvalid, `Requested operation is not valid: ${why}`);

/** As libvirt writes a definition back, in all that the agent reads. */
const normalized = (xml: string) =>
  xml.replace(/<memory unit="MiB">(\d+)</, (_all, size) => `<memory unit="KiB">${size * 1024}<`);

const OPEN_PATIENCE = seconds(30);

/** The domains of one machine, and their QEMU processes. Definitions outlast a power cut, and guests a libvirtd. */
export class Hypervisor {
  readonly machine: Machine;
  readonly domains = new Map<string, ModelDomain>();
  readonly watchers = new Set<(uuid: string | undefined) => void>();
  readonly #writers: Writers;
  readonly #opening: Opening;

  constructor(machine: Machine, writers: Writers, opening: Opening) {
    this.machine = machine;
    this.#writers = writers;
    this.#opening = opening;
    machine.install(LIBVIRTD, (daemon) => this.#serve(daemon));
    machine.onChange(() => {
      if (!machine.on) for (const domain of this.domains.values()) this.end(domain, "unknown");
    });
  }

  get daemon(): Process | undefined {
    return this.machine.process(LIBVIRTD);
  }

  get(uuid: string): ModelDomain {
    const domain = this.domains.get(uuid);
    if (!domain) throw new LibvirtError(ErrorCode.noDomain, `Domain not found: no domain with matching uuid '${uuid}'`);
    return domain;
  }

  active(uuid: string): ModelDomain & { guest: Guest } {
    const domain = this.get(uuid);
    if (!domain.guest) throw invalid("domain is not running");
    return domain as ModelDomain & { guest: Guest };
  }

  /** The domain that this XML names. A new one is transient. */
  admit(xml: string): ModelDomain {
    const [, name] = /<name>(.+?)<\/name>/.exec(xml) ?? [];
    const [, uuid] = /<uuid>(.+?)<\/uuid>/.exec(xml) ?? [];
    if (!name || !uuid) throw new LibvirtError(ErrorCode.internal, "missing name or uuid information");
    const namesake = [...this.domains.values()].find((other) => other.name === name && other.uuid !== uuid);
    if (namesake) throw new LibvirtError(9, `domain '${name}' already exists with uuid ${namesake.uuid}`);
    const now = { state: "ShutOff", reason: "unknown" } as const;
    const domain = this.domains.get(uuid) ?? { uuid, name, stored: undefined, now };
    this.domains.set(uuid, domain);
    return domain;
  }

  define(xml: string): void {
    const domain = this.admit(xml);
    domain.stored = normalized(xml);
    this.#tell(domain.uuid);
  }

  undefine(uuid: string): void {
    const domain = this.get(uuid);
    if (!domain.stored) throw invalid("cannot undefine transient domain");
    domain.stored = undefined;
    if (!domain.guest) this.domains.delete(uuid);
    this.#tell(uuid);
  }

  async start(daemon: Process, uuid: string, paused: boolean): Promise<void> {
    const domain = this.get(uuid);
    if (domain.guest) throw invalid("domain is already running");
    await this.launch(daemon, domain, domain.stored ?? "");
    this.set(domain, paused ? { state: "Paused", reason: "user" } : { state: "Running", reason: "booted" });
  }

  /** Starts a QEMU with its CPUs stopped, and has it open its disks. `from` is the guest that it is to receive. */
  async launch(daemon: Process, domain: ModelDomain, xml: string, from?: Guest): Promise<Guest> {
    const { machine } = this;
    const disks = [...xml.matchAll(/<source (?:protocol="rbd" name="(.+?)"|file="(.+?)")/g)].map(
      ([, image, file]) => image ?? `${machine.name}:${file}`,
    );
    const guest: Guest = { machine, name: domain.name, disks, from, xml, incoming: from !== undefined };
    domain.guest = guest;
    this.set(domain, { state: "Paused", reason: from ? "migration" : "starting-up" });
    await sleep(daemon.clock, machine.world.dice.spread(50, 1500));
    for (let waited: Duration = 0; ; waited += 250) {
      if (domain.guest !== guest) throw new LibvirtError(ErrorCode.internal, "QEMU unexpectedly closed the monitor");
      const obstacle = disks.map((disk) => this.#opening(machine, disk)).find((answer) => answer !== "Open");
      if (!obstacle) return guest;
      if (obstacle !== "Wait" || waited >= OPEN_PATIENCE) {
        this.end(domain, "failed");
        throw new LibvirtError(ErrorCode.internal, obstacle === "Wait" ? "error connecting" : obstacle.refusal);
      }
      await sleep(daemon.clock, 250);
    }
  }

  pressPowerButton(uuid: string): void {
    const domain = this.active(uuid);
    const { guest } = domain;
    const { dice } = this.machine.world;
    if (domain.now.state !== "Running") throw invalid("domain is not running");
    if (dice.chance(0.3)) return;
    this.machine.kernel?.clock.after(dice.spread(100, 3000), () => {
      if (domain.guest === guest && domain.now.state === "Running") this.end(domain, "shutdown");
    });
  }

  end(domain: ModelDomain, reason: (DomainState & { state: "ShutOff" })["reason"]): void {
    if (!domain.guest) return;
    this.set(domain, { state: "ShutOff", reason });
    domain.guest = undefined;
    if (!domain.stored) this.domains.delete(domain.uuid);
  }

  set(domain: ModelDomain, now: DomainState): void {
    domain.now = now;
    this.machine.world.note(`${this.machine.name}/qemu`, `${domain.name} is ${now.state} (${now.reason})`);
    if (domain.guest && now.state === "Running") this.#writers.runs(domain.guest);
    else if (domain.guest) this.#writers.halts(domain.guest);
    this.#tell(domain.uuid);
  }

  /** A new libvirtd ends what its predecessor left half made, and does not know why a domain is off. */
  #serve(daemon: Process): void {
    for (const domain of this.domains.values()) {
      if (domain.guest?.incoming || domain.now.reason === "starting-up") this.end(domain, "failed");
      if (domain.guest) domain.guest.job = undefined;
      else domain.now = { state: "ShutOff", reason: "unknown" };
    }
    daemon.onEnd(() => this.#tell(undefined));
    this.#tell(undefined);
  }

  #tell(uuid: string | undefined): void {
    for (const watcher of this.watchers) watcher(uuid);
  }
}
