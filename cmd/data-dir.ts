import { join } from "node:path";
import type { Role } from "../resources/node.ts";
import type { Duration } from "../runtime/clock.ts";
import { exists, readText, writeAtomically } from "../runtime/files.ts";

const FORMAT = 1;

/** What is settled for good when a node becomes part of a cluster that has, or will have, others. */
export interface Membership {
  role: Role;
  address: string;
  port: number;
  libvirtSocket: string;
  defaultCidr: string;
  /** Of the certificates that this node issues. */
  lifetime?: Duration | undefined;
  externalEtcd?: string[] | undefined;
}

export interface Owner {
  nodeName: string;
  /** Left out for a single node, which takes its settings from the flags of each start. */
  membership?: Membership | undefined;
}

/** What `skerry up` tells the processes that it starts. */
export interface Settings extends Membership {
  nodeName: string;
  agent: boolean;
  /** On loopback. */
  etcdPort: number;
  etcdPeerUrl: string;
}

/** Where a coordinator serves the API. */
export interface Peer {
  name: string;
  address: string;
  port: number;
}

/** The folder that holds all of a node's data. */
export class DataDir {
  readonly path: string;
  readonly kubeconfig: string;
  readonly pki: string;
  readonly etcd: string;
  readonly agent: string;
  readonly auditLog: string;
  readonly run: string;
  readonly #owner: string;
  readonly #settings: string;
  readonly #coordinators: string;

  constructor(path: string) {
    this.path = path;
    this.kubeconfig = join(path, "kubeconfig");
    this.pki = join(path, "pki");
    this.etcd = join(path, "etcd");
    this.agent = join(path, "agent");
    this.auditLog = join(path, "audit.log");
    this.run = join(path, "run");
    this.#owner = join(path, "skerry.json");
    this.#settings = join(this.run, "settings.json");
    this.#coordinators = join(path, "coordinators.json");
  }

  /** The node that this data belongs to, or undefined before the first start. Refuses a format it cannot read. */
  async owner(): Promise<Owner | undefined> {
    const text = await readText(this.#owner);
    if (text === undefined) return undefined;
    const { format, nodeName, membership } = parseObject(text);
    if (typeof format === "number" && format > FORMAT) {
      throw new Error(`${this.path} has format ${format}, and this Skerry reads up to ${FORMAT}. Run a newer Skerry.`);
    }
    if (format !== FORMAT || typeof nodeName !== "string") {
      throw new Error(`${this.#owner} is damaged. It should read {"format": ${FORMAT}, "nodeName": "NAME"}.`);
    }
    return { nodeName, membership: membership as Membership | undefined };
  }

  claim(owner: Owner): Promise<void> {
    return writeAtomically(this.#owner, `${JSON.stringify({ format: FORMAT, ...owner })}\n`);
  }

  /** etcd itself tells a member that has run from a new one by its log. */
  hasEtcdData(): Promise<boolean> {
    return exists(join(this.etcd, "member/wal"));
  }

  async hasData(): Promise<boolean> {
    return (await this.hasEtcdData()) || (await exists(this.agent));
  }

  async settings(): Promise<Settings> {
    const text = await readText(this.#settings);
    if (text === undefined) throw new Error(`${this.path} is not prepared. Try: skerry up --dir ${this.path}`);
    return JSON.parse(text);
  }

  saveSettings(settings: Settings): Promise<void> {
    return writeAtomically(this.#settings, `${JSON.stringify(settings)}\n`);
  }

  /** The coordinators but this node itself, as it last heard of them. */
  async otherCoordinators(nodeName: string): Promise<Peer[]> {
    const known: Peer[] = JSON.parse((await readText(this.#coordinators)) ?? "[]");
    return known.filter(({ name }) => name !== nodeName);
  }

  async saveCoordinators(coordinators: Peer[]): Promise<void> {
    const text = `${JSON.stringify(coordinators.map(({ name, address, port }) => ({ name, address, port })))}\n`;
    if (text !== (await readText(this.#coordinators))) await writeAtomically(this.#coordinators, text);
  }
}

function parseObject(text: string): Record<string, unknown> {
  try {
    return { ...JSON.parse(text) };
  } catch {
    return {};
  }
}
