import { readFile, writeFile } from "node:fs/promises";
import { type Clock, seconds, sleep } from "../../runtime/clock.ts";
import { exists, readText } from "../../runtime/files.ts";
import type { Run } from "../../runtime/process.ts";
import { additions, removals } from "./difference.ts";
import { BGP_PORT, type Routing, renderBgpd, ZEBRA_CONFIG } from "./render.ts";
import { type Ask, withVty } from "./vty.ts";

/** FRR's way to keep two sets of its daemons apart. `vtysh -N skerry` talks to these. */
const PATHSPACE = "skerry";
const FOLDER = `/run/frr/${PATHSPACE}`;
const PROGRAMS = "/usr/lib/frr";
/** zebra takes the routes of any FRR for its own leftovers, and sweeps them away after this many seconds. */
const NEVER = `${2 ** 31 - 1}`;

type Daemon = "zebra" | "bgpd";

async function pidOf(daemon: Daemon): Promise<number | undefined> {
  const pid = Number(await readText(`${FOLDER}/${daemon}.pid`));
  const command = pid > 0 ? await readFile(`/proc/${pid}/cmdline`, "utf8").catch(() => "") : "";
  return command.startsWith(`${PROGRAMS}/${daemon}\0--pathspace\0${PATHSPACE}\0`) ? pid : undefined;
}

/** Changes only the lines that differ, so the sessions that they do not concern go on. */
async function configure(ask: Ask, wanted: string): Promise<void> {
  const read = async () => (await ask("show running-config")).text;
  let running = await read();
  let refusal = "";
  // One removal may take wanted lines with it, or make a later one fail. So only the outcome counts.
  for (const change of [removals, additions]) {
    const paths = change(running, wanted);
    for (const path of paths) {
      for (const command of ["configure terminal", ...path]) {
        const { ok, text } = await ask(command);
        if (ok) continue;
        refusal = `: ${text.trim()}`;
        break;
      }
      await ask("end");
    }
    if (paths.length > 0) running = await read();
  }
  const [left] = [...removals(running, wanted), ...additions(running, wanted)];
  if (left) throw new Error(`it does not take "${left.at(-1)}"${refusal}`);
}

/** Skerry's own zebra and bgpd. They are daemons, and so outlive the agent. */
export class Frr {
  readonly #world: { run: Run; clock: Clock };

  constructor(world: { run: Run; clock: Clock }) {
    this.#world = world;
  }

  async ensure(routing: Routing, beforeZebra: () => Promise<void>): Promise<void> {
    if (!(await pidOf("zebra"))) {
      if (!(await exists(`${PROGRAMS}/zebra`))) throw new Error("it is not installed. Try: sudo apt-get install frr");
      // bgpd would keep the MACs that it had from the last zebra.
      await this.stop();
      await beforeZebra();
      await this.#world.run("install", ["-d", "-o", "frr", "-g", "frr", "/run/frr", FOLDER]);
      await this.#start("zebra", ZEBRA_CONFIG, "--retain", "--graceful_restart", NEVER);
    }
    const config = renderBgpd(routing);
    if (!(await pidOf("bgpd"))) {
      await this.#start("bgpd", config, "--no_kernel", "--listenon", routing.address, "--bgp_port", `${BGP_PORT}`);
    }
    await withVty(`${FOLDER}/zebra.vty`, (ask) => configure(ask, ZEBRA_CONFIG));
    await withVty(`${FOLDER}/bgpd.vty`, (ask) => configure(ask, config));
  }

  /** The peers with which a session is up. */
  async sessions(): Promise<Set<string>> {
    const { text } = await withVty(`${FOLDER}/bgpd.vty`, (ask) => ask("show bgp summary established json"));
    const families: Record<string, { peers?: object }> = JSON.parse(text);
    return new Set(Object.values(families).flatMap(({ peers = {} }) => Object.keys(peers)));
  }

  /** With no chance to tidy up, in which zebra could not tell what is its own. */
  async stop(): Promise<void> {
    const { clock } = this.#world;
    for (const daemon of ["zebra", "bgpd"] as const) {
      const pid = await pidOf(daemon);
      if (!pid) continue;
      process.kill(pid, "SIGKILL");
      for (const began = clock.elapsed(); await pidOf(daemon); await sleep(clock, 5)) {
        if (clock.elapsed() - began > seconds(10)) throw new Error(`${daemon}, process ${pid}, does not end`);
      }
    }
  }

  /** Resolves when it has read its configuration and answers. */
  async #start(daemon: Daemon, config: string, ...flags: string[]): Promise<void> {
    const file = `${FOLDER}/${daemon}.conf`;
    await writeFile(file, `${config}\n`, { mode: 0o644 });
    const common = ["--daemon", "--config_file", file, "--vty_port", "0", "--log", "syslog", "--limit-fds", "4096"];
    await this.#world.run(`${PROGRAMS}/${daemon}`, ["--pathspace", PATHSPACE, ...common, ...flags]);
  }
}
