import { closeSync } from "node:fs";
import { mkdir, readdir } from "node:fs/promises";
import { join } from "node:path";
import type { Role } from "../resources/node.ts";
import { exists, readText, writeAtomically } from "../runtime/files.ts";
import { tryLock } from "../runtime/lock.ts";

const FORMAT = 1;
const PLAN = "lab.json";

export const API_PORT = 6443;
export const HUB_ADDRESS = "10.212.0.1";
/** In a lab with Ceph. It shares the one link of each node with the cluster network. */
export const STORAGE_NETWORK = "10.212.1.0/24";
export const PREFIX_LENGTH = 24;
export const MOST_NODES = 50;
/** Where a node keeps Skerry's data, as it sees it itself. */
export const NODE_DATA = "/var/lib/skerry";
/** The file in there that `skerry init` and `skerry join` write last. */
export const PREPARED = "skerry.json";

/** The upstream router, which `lab router` starts. */
export const ROUTER = { name: "router", address: "10.212.0.254", address6: "fd00:212::254", asn: 65000 };

export type Storage = "local" | "ceph";

export interface Plan {
  nodes: number;
  /** Left out: local. */
  storage?: Storage;
  /** The loopback port that leads to the API. */
  port?: number;
}

export interface LabNode {
  name: string;
  role: Role;
  address: string;
  address6: string;
  storageAddress: string;
  bmcAddress: string;
  dir: string;
  /** The folder of its `skerry up`, which the node itself sees as /var/lib/skerry. */
  data: string;
  log: string;
  /** Records a process that is inside all the node's namespaces. */
  record: string;
}

/** A lab's folder. */
export class Lab {
  readonly dir: string;
  readonly kubeconfig: string;
  readonly log: string;
  /** The hub holds this lock from before it starts until its last process has ended. */
  readonly lock: string;
  readonly hubRecord: string;
  readonly routerRecord: string;
  /** Is there once the lab has been given its OSDs and Pools, so that those which its user deletes stay deleted. */
  readonly cephProvided: string;

  constructor(dir: string) {
    this.dir = dir;
    this.kubeconfig = join(dir, "kubeconfig");
    this.log = join(dir, "hub.log");
    this.lock = join(dir, "hub.lock");
    this.hubRecord = join(dir, "hub.process");
    this.routerRecord = join(dir, "router.process");
    this.cephProvided = join(dir, "ceph-provided");
  }

  /** Undefined where the folder holds no lab. */
  async findPlan(): Promise<Plan | undefined> {
    const text = await readText(join(this.dir, PLAN));
    if (text === undefined) return undefined;
    const { format, ...plan } = JSON.parse(text);
    if (format === FORMAT) return plan;
    throw new Error(`lab ${this.dir}: it has format ${format}, not ${FORMAT}. Use the Skerry that made it.`);
  }

  async plan(): Promise<Plan> {
    const plan = await this.findPlan();
    if (!plan) throw new Error(`${this.dir} holds no lab. Try: skerry lab up --dir ${this.dir}`);
    return plan;
  }

  savePlan(plan: Plan): Promise<void> {
    return writeAtomically(join(this.dir, PLAN), `${JSON.stringify({ format: FORMAT, ...plan })}\n`);
  }

  async create(plan: Plan): Promise<void> {
    await mkdir(this.dir, { recursive: true });
    // A `lab up` that was killed while it wrote the plan leaves a draft of it.
    const foreign = (await readdir(this.dir)).find((entry) => !entry.startsWith(PLAN) && entry !== "lost+found");
    if (foreign) throw new Error(`${this.dir} is no lab, and holds ${foreign}. Choose a new or empty folder.`);
    await this.savePlan(plan);
  }

  async isRunning(): Promise<boolean> {
    const lock = await tryLock(this.lock);
    if (lock !== undefined) closeSync(lock);
    return lock === undefined;
  }

  async nodes(): Promise<LabNode[]> {
    const { nodes: length } = await this.plan();
    // Two coordinators would stop when either does.
    const coordinators = length < 3 ? 1 : 3;
    return Array.from({ length }, (_, index) => {
      const name = `n${index + 1}`;
      const dir = join(this.dir, "nodes", name);
      const files = { data: join(dir, "skerry"), log: join(dir, "node.log"), record: join(dir, "node.process") };
      const role = index < coordinators ? "Coordinator" : "Hypervisor";
      return {
        name,
        role,
        address: `10.212.0.${11 + index}`,
        address6: `fd00:212::${11 + index}`,
        storageAddress: `10.212.1.${11 + index}`,
        bmcAddress: `10.212.0.${111 + index}`,
        dir,
        ...files,
      };
    });
  }

  /** The administrator's kubeconfig of the first coordinator that serves. */
  async innerKubeconfig(): Promise<string | undefined> {
    for (const { data } of await this.nodes()) {
      if (await exists(join(data, "kubeconfig"))) return join(data, "kubeconfig");
    }
    return undefined;
  }

  async node(name: string): Promise<LabNode> {
    const nodes = await this.nodes();
    const node = nodes.find((each) => each.name === name);
    if (!node) throw new Error(`lab ${this.dir} has no node ${name}. It has ${nodes.map((n) => n.name).join(", ")}.`);
    return node;
  }
}
