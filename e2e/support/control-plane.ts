import { type ChildProcess, spawn } from "node:child_process";
import { once } from "node:events";
import { mkdtemp, rm } from "node:fs/promises";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { waitOut } from "../../lab/wait.ts";
import { minutes } from "../../runtime/clock.ts";
import { exists } from "../../runtime/files.ts";
import { skerryCommand } from "../../runtime/installation.ts";
import { freePort } from "../../runtime/ports.ts";
import { type Component, connectTo, pidOf, type TestCluster } from "./cluster.ts";

export interface ControlPlane extends TestCluster {
  dir: string;
  port: number;
  supervisor: ChildProcess;
  /** All that its processes have logged. */
  log(): string;
  /** SIGKILLs a process, and resolves when it is gone. It comes back by itself. */
  kill(component: Exclude<Component, "agent">): Promise<void>;
  /** Stops it, and deletes its folder unless the test brought that. */
  stop(): Promise<void>;
}

interface Options {
  dir?: string;
  port?: number;
  /** Further arguments of `skerry up`. */
  args?: string[];
  /** What stands for `skerry` on the command line. */
  command?: string[];
}

/** Starts `skerry up --no-agent`, and does not wait for it. */
export function spawnUp(args: string[], command: string[] = skerryCommand()) {
  const up = [...command, "up", "--no-agent", ...args];
  const supervisor = spawn("setpriv", ["--pdeathsig", "TERM", ...up], { stdio: ["ignore", "ignore", "pipe"] });
  const exit = once(supervisor, "exit");
  let log = "";
  supervisor.stderr.setEncoding("utf8").on("data", (text) => {
    log += text;
  });
  async function stop() {
    supervisor.kill("SIGTERM");
    await exit;
  }
  return { supervisor, log: () => log, stop };
}

/** A `skerry up --no-agent` of the test's own. */
export async function startControlPlane(options: Options = {}): Promise<ControlPlane> {
  const dir = options.dir ?? (await mkdtemp(join(tmpdir(), "skerry-up-")));
  const kubeconfig = join(dir, "kubeconfig");
  await rm(kubeconfig, { force: true });
  const port = options.port ?? (await freePort());
  const { supervisor, log, stop } = spawnUp(
    ["--dir", dir, "--port", `${port}`, ...(options.args ?? [])],
    options.command,
  );

  async function end() {
    await stop();
    if (!options.dir) await rm(dir, { recursive: true, force: true });
  }

  try {
    await waitOut(minutes(1), async () => {
      if (supervisor.exitCode !== null) throw new Error(`skerry up ended:\n${log()}`);
      return (await exists(kubeconfig)) ? undefined : `skerry up does not serve:\n${log()}`;
    });
  } catch (error) {
    await end();
    throw error;
  }

  const cluster = await connectTo(kubeconfig);
  return {
    ...cluster,
    dir,
    port,
    supervisor,
    log,
    kill: (component) => killComponent(dir, component, (pid) => process.kill(pid, "SIGKILL")),
    stop() {
      cluster.client.close();
      return end();
    },
  };
}

/** Waits for a supervised process to run, has `kill` end it, and waits until its supervisor has seen that. */
export async function killComponent(dataDir: string, component: Component, kill: (pid: number) => unknown) {
  let pid: number | undefined;
  await waitOut(minutes(1), async () => {
    pid = await pidOf(dataDir, component);
    if (!pid) return `${component} does not run`;
    await kill(pid);
    return undefined;
  });
  await waitOut(minutes(1), async () => ((await pidOf(dataDir, component)) === pid ? `${component} lives` : undefined));
}
