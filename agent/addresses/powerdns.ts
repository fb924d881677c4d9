import { chmod, mkdir, readdir, rm } from "node:fs/promises";
import { join } from "node:path";
import type { Zone } from "../../resources/zone.ts";
import { seconds, sleep } from "../../runtime/clock.ts";
import { exists, writeAtomically } from "../../runtime/files.ts";
import { ProgramFailed } from "../../runtime/process.ts";
import { Daemon, type World } from "./daemon.ts";
import { renderZone } from "./zone-file.ts";

export interface Service {
  addresses: string[];
  port: number;
  secondaries: string[];
}

function renderConfig(folder: string, { addresses, port, secondaries }: Service): string {
  const transfers = [
    `allow-axfr-ips=${secondaries.join(",")}`,
    "primary=yes",
    `also-notify=${secondaries.map((address) => (address.includes(":") ? `[${address}]:53` : address)).join(",")}`,
    "retrieval-threads=1",
  ];
  return [
    "launch=bind",
    `bind-config=${join(folder, "named.conf")}`,
    `socket-dir=${folder}`,
    "setuid=pdns",
    "setgid=pdns",
    `local-address=${addresses.join(",")}`,
    `local-port=${port}`,
    // A floating address is on one coordinator at a time.
    "non-local-bind=yes",
    ...(secondaries.length > 0 ? transfers : ["disable-axfr=yes"]),
    // Otherwise it would look up, and notify, whatever the NS records name.
    "only-notify=",
    // Otherwise it would report its version to its makers.
    "security-poll-suffix=",
    "version-string=anonymous",
    // The zones are in memory, so a cache would only keep old answers.
    "cache-ttl=0",
    "query-cache-ttl=0",
    "negquery-cache-ttl=0",
    "zone-cache-refresh-interval=0",
    "distributor-threads=1",
    "signing-threads=1",
    "",
  ].join("\n");
}

/** PowerDNS reads its files after it has given up root, whatever this process's umask. */
async function writeReadable(path: string, content: string): Promise<void> {
  await writeAtomically(path, content);
  await chmod(path, 0o644);
}

/** The PowerDNS whose files are in one folder. */
export class PowerDns {
  readonly #folder: string;
  readonly #world: World;
  readonly #daemon: Daemon;
  readonly #mark: string;
  /** The version of each zone that it is known to have loaded. Undefined until this process has had it load any. */
  #loaded: Map<string, string> | undefined;

  constructor(folder: string, world: World) {
    this.#folder = folder;
    this.#world = world;
    this.#mark = `--config-dir=${folder}`;
    const files = { config: join(folder, "pdns.conf"), pidFile: join(folder, "pdns.pid") };
    this.#daemon = new Daemon(
      { name: "PowerDNS", ...files, mark: this.#mark, start: () => this.#start() },
      world.clock,
    );
  }

  async serve(zones: Zone[], service: Service): Promise<void> {
    const versions = new Map(zones.map(({ metadata }) => [metadata.name, metadata.resourceVersion]));
    const loaded = this.#loaded;
    const changed = zones.filter(({ metadata }) => loaded?.get(metadata.name) !== metadata.resourceVersion);
    const relisted = loaded?.size !== zones.length || changed.some(({ metadata }) => !loaded.has(metadata.name));
    // Should anything below fail, the next call does it all.
    this.#loaded = undefined;
    if (!(await exists(this.#fileOf("")))) {
      for (const folder of [this.#folder, this.#fileOf("")]) {
        await mkdir(folder, { recursive: true });
        await chmod(folder, 0o755);
      }
      if (loaded) return this.serve(zones, service);
    }
    for (const zone of changed) await writeReadable(this.#fileOf(zone.metadata.name), renderZone(zone));
    if (relisted) await this.#list([...versions.keys()]);

    const config = zones.length > 0 ? renderConfig(this.#folder, service) : undefined;
    const started = await this.#daemon.serve(config);
    const names = changed.map(({ metadata }) => metadata.name);
    if (config && !started) {
      if (relisted) await this.#control("rediscover");
      if (names.length > 0) await this.#reload(names);
    }
    if (config && service.secondaries.length > 0) {
      for (const name of started || !loaded ? ["*"] : names) await this.#control("notify", name);
    }
    this.#loaded = versions;
  }

  #fileOf(zone: string): string {
    return join(this.#folder, "zones", zone);
  }

  async #list(zones: string[]): Promise<void> {
    const lines = zones.map((zone) => `zone "${zone}" { type master; file "${this.#fileOf(zone)}"; };\n`);
    await writeReadable(join(this.#folder, "named.conf"), lines.join(""));
    const wanted = new Set(zones);
    for (const file of await readdir(this.#fileOf(""))) if (!wanted.has(file)) await rm(this.#fileOf(file));
  }

  /** pdns_control succeeds whatever becomes of a zone, and prints a line for each. */
  async #reload(zones: string[]): Promise<void> {
    const lines = (await this.#control("bind-reload-now", ...zones)).trim().split("\n");
    const failed = lines.find((line) => !line.includes("parsed into memory"));
    if (failed !== undefined) throw new Error(`PowerDNS did not load a zone: ${failed}`);
  }

  #control(...command: string[]): Promise<string> {
    return this.#world.run("pdns_control", [this.#mark, ...command], { deadline: seconds(20) });
  }

  /** It detaches before it opens its ports, so only a second try in the foreground tells why it has ended. */
  async #start(): Promise<void> {
    const { run, clock } = this.#world;
    const pidFile = join(this.#folder, "pdns.pid");
    await rm(pidFile, { force: true });
    await run("pdns_server", [this.#mark, "--daemon=yes"]);
    for (const began = clock.elapsed(); clock.elapsed() - began < seconds(30); await sleep(clock, 50)) {
      if ((await this.#control("rping").catch(() => "")).includes("PONG")) return;
      if ((await exists(pidFile)) && !(await this.#daemon.pid())) break;
    }
    const said = await run("pdns_server", [this.#mark, "--log-timestamp=no"], {
      deadline: seconds(5),
      tied: true,
    }).catch((error) => (error instanceof ProgramFailed && error.exitCode ? error.stderr : ""));
    const lines = said.trim().split("\n");
    throw new Error(`PowerDNS does not start: ${lines.find((line) => line.includes("Unable")) ?? lines.at(-1)}`);
  }
}
