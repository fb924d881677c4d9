import { mkdir, readdir, rm } from "node:fs/promises";
import { join } from "node:path";
import { type Clock, seconds, sleep } from "../../runtime/clock.ts";
import { messageOf } from "../../runtime/errors.ts";
import { readText, writeAtomically } from "../../runtime/files.ts";
import type { Log } from "../../runtime/log.ts";
import { type Libvirt, LibvirtError } from "../libvirt/libvirt.ts";

/** What may have been done to a guest, and so has to be undone. */
interface Note {
  frozen: boolean;
  paused: boolean;
  /** Set on the thaw, where the guest had thawed already. Windows does after 10 s. */
  lapsed?: boolean;
}

interface Parts {
  dir: string;
  libvirt: Libvirt;
  clock: Clock;
  log: Log;
  signal: AbortSignal;
}

const RETRY = seconds(1);
const PATIENCE = seconds(30);

/**
 * Holds guests still for a moment. Each is noted on this node's disk first, so that the next agent lets it go again
 * as its first act, with or without an API server.
 */
export class Stillness {
  readonly #parts: Parts;
  readonly #folder: string;
  readonly #held = new Set<string>();
  readonly #owed = new Map<string, Promise<void>>();

  private constructor(parts: Parts) {
    this.#parts = parts;
    this.#folder = join(parts.dir, "still");
  }

  static async open(parts: Parts): Promise<Stillness> {
    const stillness = new Stillness(parts);
    await mkdir(stillness.#folder, { recursive: true, mode: 0o700 });
    for (const name of await readdir(stillness.#folder)) {
      const file = join(stillness.#folder, name);
      if (name.endsWith(".draft")) await rm(file);
      else void stillness.#release(name, JSON.parse((await readText(file)) ?? "{}"));
    }
    return stillness;
  }

  /** While this is true, nobody else may pause or resume the guest. */
  holds(uuid: string): boolean {
    return this.#held.has(uuid);
  }

  /** Whether the guest is yet to be let go. Only this node knows that, so the guest must not leave it. */
  owes(uuid: string): boolean {
    return this.#owed.has(uuid);
  }

  /**
   * Runs `act` with the guest's filesystems frozen, and with the guest paused if `pause` is set. Resolves to why they
   * were not frozen, if they were not.
   */
  async during(uuid: string, pause: boolean, act: () => Promise<void>): Promise<string | undefined> {
    const { libvirt, clock } = this.#parts;
    const patience = new AbortController();
    await Promise.race([this.#owed.get(uuid), sleep(clock, PATIENCE, patience.signal)]).finally(() => patience.abort());
    if (this.#owed.has(uuid)) throw new Error("the guest agent has not yet thawed the guest after an earlier Snapshot");
    const runs = async () => (await libvirt.find(uuid))?.state === "Running";
    const note: Note = { frozen: false, paused: false };
    let lapse: string | undefined;
    this.#held.add(uuid);
    try {
      const running = await runs();
      lapse = running ? await this.#whyNotFreeze(uuid) : "the guest was paused";
      Object.assign(note, { frozen: !lapse, paused: running && pause });
      await writeAtomically(join(this.#folder, uuid), JSON.stringify(note));
      lapse ??= await this.#freeze(uuid);
      if (note.paused) await libvirt.pause(uuid);
      await act();
      if (pause && (await runs())) throw new Error("someone resumed the guest meanwhile");
    } finally {
      await this.#release(uuid, note);
      this.#held.delete(uuid);
    }
    return lapse ?? (note.lapsed ? "the guest thawed its filesystems too soon" : undefined);
  }

  async #whyNotFreeze(uuid: string): Promise<string | undefined> {
    const status = await this.#ask(uuid, "guest-fsfreeze-status");
    if (status === "thawed") return undefined;
    return status === "frozen"
      ? "someone else had frozen the guest, and may have thawed it"
      : "no guest agent answered";
  }

  async #freeze(uuid: string): Promise<string | undefined> {
    const count = await this.#ask(uuid, "guest-fsfreeze-freeze");
    if (typeof count !== "number") return "the guest agent did not freeze the filesystems in time";
    return count > 0 ? undefined : "the guest has no filesystem that can be frozen";
  }

  #ask(uuid: string, execute: string): Promise<unknown> {
    return this.#parts.libvirt.guestAgent(uuid, { execute }).catch((error) => {
      if (!(error instanceof LibvirtError)) throw error;
    });
  }

  /** Resolves after the first attempt. More follow for as long as the guest lives and is not let go. */
  #release(uuid: string, note: Note): Promise<unknown> {
    const { clock, log, signal } = this.#parts;
    const attempt = () => this.#undo(uuid, note).then(() => undefined, messageOf);
    const first = attempt();
    const owed = first.then(async (failure) => {
      if (failure) log.warn(`a guest is still frozen or paused for a Snapshot: ${failure}`, { uuid });
      for (let left = failure; left && !signal.aborted; left = await attempt()) await sleep(clock, RETRY, signal);
      this.#owed.delete(uuid);
    });
    this.#owed.set(uuid, owed);
    return first;
  }

  async #undo(uuid: string, note: Note): Promise<void> {
    const { libvirt } = this.#parts;
    const domain = await libvirt.find(uuid);
    if (note.paused && domain?.state === "Paused" && domain.reason === "user") await libvirt.resume(uuid);
    note.paused = false;
    if (note.frozen && domain && domain.state !== "ShutOff") {
      const count = await libvirt.guestAgent(uuid, { execute: "guest-fsfreeze-thaw" }).catch(async (error) => {
        if ((await this.#ask(uuid, "guest-fsfreeze-status")) !== "thawed") throw error;
      });
      note.lapsed = !count;
    }
    await rm(join(this.#folder, uuid), { force: true });
  }
}
