import { readdir } from "node:fs/promises";
import { join, resolve } from "node:path";
import { inject } from "vitest";
import { inNode } from "../../lab/exec.ts";
import { type Fault, labFault } from "../../lab/fault.ts";
import { Lab, type LabNode, type Storage } from "../../lab/lab.ts";
import { CLUSTER_NAME, Cluster } from "../../resources/cluster.ts";
import { skerryCommand } from "../../runtime/installation.ts";
import { type Component, connectTo, type TestCluster } from "./cluster.ts";
import { attempt, type CommandOptions, type Outcome, skerry, succeed } from "./command.ts";
import { killComponent } from "./control-plane.ts";

export interface TestNode {
  name: string;
  /** On the cluster network. */
  address: string;
  bmcAddress: string;
  /** The folder that the node sees as /var/lib/skerry. */
  dataDir: string;
  /** Runs a command in the node, which shares /tmp with the test. Resolves to its trimmed output, and throws when it fails. */
  exec(...command: string[]): Promise<string>;
  /** Like `exec`, but resolves to the exit code and the output, also when the command fails. */
  tryExec(command: string[], options?: CommandOptions): Promise<Outcome>;
  virsh(...args: string[]): Promise<string>;
  /** Such as `fault("kill-agent", "--for", "5m")`, and later `fault("heal")`. */
  fault(kind: Fault, ...args: string[]): Promise<void>;
  /** SIGKILLs a process of the node, and resolves when it is gone. It comes back by itself. */
  kill(component: Component): Promise<void>;
}

/** A lab, which also stands for its node n1. */
export interface TestLab extends TestCluster, TestNode {
  dir: string;
  nodes: TestNode[];
  node(name: string): TestNode;
  /** The node whose controllers lead. */
  primary(): Promise<TestNode>;
  /** Undoes every fault, and resolves when the whole lab is ready again. */
  healAll(): Promise<void>;
}

function testNode(dir: string, { name, address, bmcAddress, data: dataDir }: LabNode): TestNode {
  const labExec = (command: string[]) => skerryCommand("lab", "exec", "--dir", dir, name, "--", ...command);
  // The command itself would add a start of Node.js to each of the tests' many polls.
  const exec = async (...command: string[]) => succeed(await inNode(new Lab(dir), name, command));
  return {
    name,
    address,
    bmcAddress,
    dataDir,
    exec,
    tryExec: (command, options) => attempt(labExec(command), options),
    virsh: (...args) => exec("virsh", ...args),
    fault: async (kind, ...args) => void (await skerry("lab", "fault", "--dir", dir, name, kind, ...args)),
    kill: (component) => killComponent(dataDir, component, (pid) => exec("kill", "-KILL", `${pid}`)),
  };
}

/** Starts the lab in `dir`, unless it runs already. The caller takes it down. */
export async function startLab(dir: string, count?: number, storage?: Storage): Promise<TestLab> {
  await skerry(
    "lab",
    "up",
    "--dir",
    dir,
    ...(count ? ["--nodes", `${count}`] : []),
    ...(storage ? ["--storage", storage] : []),
  );
  const cluster = await connectTo(join(dir, "kubeconfig"));
  const nodes = (await new Lab(dir).nodes()).map((node) => testNode(dir, node));
  function node(name: string | undefined): TestNode {
    const found = nodes.find((each) => each.name === name);
    if (!found) throw new Error(`the lab has no node ${name}`);
    return found;
  }
  return {
    ...cluster,
    ...node("n1"),
    dir,
    nodes,
    node,
    primary: async () => node((await cluster.client.get(Cluster, { name: CLUSTER_NAME })).status.primary),
    async healAll() {
      await Promise.all(nodes.map(({ name }) => labFault(new Lab(dir), name, "heal", 0)));
      await skerry("lab", "up", "--dir", dir);
    },
  };
}

const SHAPES = { one: [1, "local"], three: [3, "local"], ceph: [3, "ceph"] } as const;

const shared = new Map<string, Promise<TestLab>>();

/** The run's labs keep their data, and take turns: the one that is asked for ends the others. */
function share(name: keyof typeof SHAPES, own: string | undefined): Promise<TestLab> {
  const [count, storage] = SHAPES[name];
  async function start() {
    if (own) return startLab(resolve(own), name === "ceph" ? undefined : count, storage);
    const labs = inject("labsDir");
    for (const other of await readdir(labs))
      if (other !== name) await skerry("lab", "down", "--dir", join(labs, other));
    return startLab(join(labs, name), count, storage);
  }
  // The tests crash each node more often than an operator would put up with.
  async function forgiving(lab: TestLab) {
    await lab.client.patch(Cluster, { name: CLUSTER_NAME }, { spec: { fencing: { cordonAfter: 0 } } });
    return lab;
  }
  const lab = shared.get(name) ?? start().then(forgiving);
  shared.clear();
  shared.set(name, lab);
  return lab;
}

/** The one-node lab of the whole test run, or the one that SKERRY_TEST_LAB names, which is left running. */
export const sharedLab = (): Promise<TestLab> => share("one", process.env.SKERRY_TEST_LAB);

/** Likewise with three coordinators and SKERRY_TEST_LAB3. Files that use it are named *.multi.test.ts. */
export const sharedMultiLab = (): Promise<TestLab> => share("three", process.env.SKERRY_TEST_LAB3);

/** Likewise with three coordinators and Ceph, or SKERRY_TEST_CEPH_LAB of any size, for files named *.ceph.test.ts. */
export const sharedCephLab = (): Promise<TestLab> => share("ceph", process.env.SKERRY_TEST_CEPH_LAB);
