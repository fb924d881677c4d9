// libvirt's own swtpm keeps its state in a folder of the node, which dies with the node. So the agent starts one for
// each run, on the TPM's Volume. swtpm can open only files, and qemu-storage-daemon shows it an RBD image as one.
import { chmod, mkdir, readFile, rm, writeFile } from "node:fs/promises";
import { dirname, join } from "node:path";
import type { VirtualMachineInstance } from "../../resources/virtual-machine-instance.ts";
import type { Clock } from "../../runtime/clock.ts";
import { exists } from "../../runtime/files.ts";
import { Daemon } from "../addresses/daemon.ts";
import { isRbd } from "../domains/rbd-source.ts";
import type { Host } from "../host.ts";
import { elements, parseXml, valueAt } from "../libvirt/xml.ts";
import { TPM_FOLDERS, tpmSocket } from "./socket.ts";
import { mendedTable } from "./state-file.ts";

type World = Pick<Host, "run" | "ceph" | "libvirt"> & { clock: Clock };

/** The TPM of one run on this node. Its processes outlive the agent, as QEMU does. */
export class Tpm {
  readonly #folder: string;
  readonly #socket: string;
  readonly #world: World;

  /** Undefined for a machine that has none. */
  static of(instance: VirtualMachineInstance, world: World): Tpm | undefined {
    return instance.spec.machine.tpmVolume ? new Tpm(instance.metadata.uid, world) : undefined;
  }

  constructor(instanceUid: string, world: World) {
    this.#folder = join(TPM_FOLDERS, instanceUid);
    this.#socket = tpmSocket(instanceUid);
    this.#world = world;
  }

  /** For a guest that is about to boot. `volume` is a file or an RBD image. */
  async start(volume: string): Promise<void> {
    await this.#prepare();
    await this.#mend(volume);
    await this.#serve(volume);
  }

  /** For a guest that still runs elsewhere. QEMU brings the state along, and nothing is written before that. */
  async awaitGuest(volume: string): Promise<void> {
    await this.#prepare();
    await this.#serve(volume);
  }

  /** Whether every process that it was started with is still there. */
  async works(): Promise<boolean> {
    const bridged = !(await exists(this.#at("storage.volume"))) || (await this.#daemon("storage").pid());
    return Boolean(bridged && (await this.#daemon("swtpm").pid()));
  }

  /** Nothing is lost by this: swtpm has synced all that it has answered for. */
  async stop(): Promise<void> {
    if (!(await exists(this.#folder))) return;
    // In this order, since an swtpm that waits for a silent Ceph cannot even be killed.
    for (const name of ["storage", "swtpm"] as const) await this.#daemon(name).serve(undefined);
    if ((await readFile("/proc/self/mounts", "utf8")).includes(` ${this.#at("state")} `)) {
      await this.#world.run("umount", ["--lazy", "--no-canonicalize", this.#at("state")]);
    }
    await rm(this.#folder, { recursive: true, force: true });
  }

  #at(name: string): string {
    return join(this.#folder, name);
  }

  #daemon(name: "storage" | "swtpm", start = async () => {}): Daemon {
    const pidFile = this.#at(`${name}.pid`);
    const mark = name === "swtpm" ? `file=${pidFile}` : pidFile;
    return new Daemon({ name, config: this.#at(`${name}.volume`), pidFile, mark, start }, this.#world.clock);
  }

  async #prepare(): Promise<void> {
    await this.stop();
    await mkdir(dirname(this.#socket), { recursive: true, mode: 0o700 });
    for (const folder of [TPM_FOLDERS, this.#folder]) await chmod(folder, 0o711);
  }

  /** As QEMU's programs take it. The node keeps no cache of an RBD image. */
  #blockOf(volume: string): object {
    if (!isRbd(volume)) return { driver: "file", filename: volume };
    const access = this.#world.ceph.access();
    if (!access) throw new Error("this node has no access to Ceph yet");
    const [pool, image] = volume.split("/");
    return { driver: "rbd", pool, image, user: access.user, conf: access.confFile, cache: { direct: true } };
  }

  async #mend(volume: string): Promise<void> {
    const name = `json:${JSON.stringify({ driver: "raw", file: this.#blockOf(volume) })}`;
    const convert = (...args: string[]) =>
      this.#world.run("qemu-img", ["convert", "-f", "raw", "-O", "raw", ...args], { tied: true });
    const copy = this.#at("copy");
    await writeFile(copy, "", { mode: 0o600 });
    try {
      await convert(name, copy);
      const table = mendedTable(await readFile(copy));
      if (!table) return;
      await writeFile(copy, table);
      await convert("-n", "-t", "writeback", copy, name);
    } finally {
      await rm(copy, { force: true });
    }
  }

  async #serve(volume: string): Promise<void> {
    const { run } = this.#world;
    const file = isRbd(volume) ? this.#at("state") : volume;
    if (isRbd(volume)) {
      const block = { ...this.#blockOf(volume), "node-name": "state" };
      const fuse = { type: "fuse", id: "state", "node-name": "state", mountpoint: file };
      const shown = JSON.stringify({ ...fuse, writable: true, "allow-other": "on" });
      const args = ["--daemonize", "--pidfile", this.#at("storage.pid"), "--blockdev", JSON.stringify(block)];
      await writeFile(file, "", { mode: 0o600 });
      await this.#daemon("storage", async () => {
        await run("qemu-storage-daemon", [...args, "--export", shown]);
      }).serve(volume);
    }

    // swtpm reads what the guest sends, so it gets no more rights than QEMU has.
    const user = await this.#qemuUser();
    const pidFile = this.#at("swtpm.pid");
    await writeFile(pidFile, "");
    await run("chown", [user, file, pidFile, dirname(this.#socket)]);
    // From 0.8 on it would write once more as it ends, by when the guest may run on another node.
    const quiet = (await run("swtpm", ["socket", "--print-capabilities"])).includes("disable-auto-shutdown");
    const swtpm = this.#daemon("swtpm", async () => {
      await run("swtpm", [
        ...["socket", "--tpm2", "--daemon", "--terminate", "--runas", user, "--pid", `file=${pidFile}`],
        ...["--ctrl", `type=unixio,path=${this.#socket},mode=0600`],
        ...["--tpmstate", `backend-uri=file://${file}`],
        ...(quiet ? ["--flags", "disable-auto-shutdown"] : []),
      ]);
    });
    await swtpm.serve(volume);
  }

  async #qemuUser(): Promise<string> {
    const models = elements(parseXml(await this.#world.libvirt.capabilities()), "capabilities/host/secmodel");
    const dac = models.find((model) => valueAt(model, "model/#text") === "dac");
    const [, user] = /^\+(\d+):/.exec((dac && valueAt(dac, "baselabel/#text")) ?? "") ?? [];
    if (!user) throw new Error("libvirt does not say which user QEMU runs as");
    return user;
  }
}
