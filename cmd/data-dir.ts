import { isIPv6 } from "node:net";
import { join } from "node:path";
import { readText, writeAtomically } from "../runtime/files.ts";

const FORMAT = 1;

/** What `skerry up` tells the processes that it starts. */
export interface Settings {
  nodeName: string;
  address: string;
  port: number;
  etcdPort: number;
  libvirtSocket: string;
  defaultCidr: string;
}

export const apiUrl = ({ address, port }: Settings): string =>
  `https://${isIPv6(address) ? `[${address}]` : address}:${port}`;

/** The folder that holds all of a node's data. */
export class DataDir {
  readonly path: string;
  readonly kubeconfig: string;
  readonly pki: string;
  readonly etcd: string;
  readonly agent: string;
  readonly auditLog: string;
  readonly run: string;
  readonly #identity: string;
  readonly #settings: string;

  constructor(path: string) {
    this.path = path;
    this.kubeconfig = join(path, "kubeconfig");
    this.pki = join(path, "pki");
    this.etcd = join(path, "etcd");
    this.agent = join(path, "agent");
    this.auditLog = join(path, "audit.log");
    this.run = join(path, "run");
    this.#identity = join(path, "skerry.json");
    this.#settings = join(this.run, "settings.json");
  }

  /** The node that this data belongs to, or undefined before the first start. Refuses a format it cannot read. */
  async owner(): Promise<string | undefined> {
    const text = await readText(this.#identity);
    if (text === undefined) return undefined;
    const { format, nodeName } = parseObject(text);
    if (typeof format === "number" && format > FORMAT) {
      throw new Error(`${this.path} has format ${format}, and this Skerry reads up to ${FORMAT}. Run a newer Skerry.`);
    }
    if (format !== FORMAT || typeof nodeName !== "string") {
      throw new Error(`${this.#identity} is damaged. It should read {"format": ${FORMAT}, "nodeName": "NAME"}.`);
    }
    return nodeName;
  }

  claim(nodeName: string): Promise<void> {
    return writeAtomically(this.#identity, `${JSON.stringify({ format: FORMAT, nodeName })}\n`);
  }

  async settings(): Promise<Settings> {
    const text = await readText(this.#settings);
    if (text === undefined) throw new Error(`${this.path} is not prepared. Try: skerry up --dir ${this.path}`);
    return JSON.parse(text);
  }

  saveSettings(settings: Settings): Promise<void> {
    return writeAtomically(this.#settings, `${JSON.stringify(settings)}\n`);
  }
}

function parseObject(text: string): Record<string, unknown> {
  try {
    return { ...JSON.parse(text) };
  } catch {
    return {};
  }
}
