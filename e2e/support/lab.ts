import { join, resolve } from "node:path";
import { inject } from "vitest";
import type { Fault } from "../../lab/fault.ts";
import { skerryCommand } from "../../runtime/installation.ts";
import { type Component, connectTo, type TestCluster } from "./cluster.ts";
import { attempt, type CommandOptions, type Outcome, skerry, succeed } from "./command.ts";
import { killComponent } from "./control-plane.ts";

export interface TestLab extends TestCluster {
  dir: string;
  /** The folder that n1 sees as /var/lib/skerry. */
  dataDir: string;
  /** Runs a command in n1, which shares /tmp with the test. Resolves to its trimmed output, and throws when it fails. */
  exec(...command: string[]): Promise<string>;
  /** Like `exec`, but resolves to the exit code and the output, also when the command fails. */
  tryExec(command: string[], options?: CommandOptions): Promise<Outcome>;
  virsh(...args: string[]): Promise<string>;
  /** Such as `fault("kill-agent", "--for", "5m")`, and later `fault("heal")`. */
  fault(kind: Fault, ...args: string[]): Promise<void>;
  /** SIGKILLs a process of n1, and resolves when it is gone. It comes back by itself. */
  kill(component: Component): Promise<void>;
}

/** Starts the lab in `dir`, unless it runs already. The caller takes it down. */
export async function startLab(dir: string): Promise<TestLab> {
  await skerry("lab", "up", "--dir", dir);
  const dataDir = join(dir, "nodes/n1/skerry");
  const inNode = (command: string[]) => skerryCommand("lab", "exec", "--dir", dir, "n1", "--", ...command);
  const exec = (...command: string[]) => succeed(inNode(command));
  return {
    ...(await connectTo(join(dir, "kubeconfig"))),
    dir,
    dataDir,
    exec,
    tryExec: (command, options) => attempt(inNode(command), options),
    virsh: (...args) => exec("virsh", ...args),
    fault: async (kind, ...args) => void (await skerry("lab", "fault", "--dir", dir, "n1", kind, ...args)),
    kill: (component) => killComponent(dataDir, component, (pid) => exec("kill", "-KILL", `${pid}`)),
  };
}

let shared: Promise<TestLab> | undefined;

/** The one-node lab of the whole test run, or the one that SKERRY_TEST_LAB names, which is left running. */
export function sharedLab(): Promise<TestLab> {
  shared ??= startLab(resolve(process.env.SKERRY_TEST_LAB ?? inject("labDir")));
  return shared;
}
