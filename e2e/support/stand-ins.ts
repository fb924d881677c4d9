import { expect, vi } from "vitest";
import { conditionsOf, isReady, mergeConditions, ready } from "../../resources/definition/conditions.ts";
import type { Kind } from "../../resources/definition/kind.ts";
import { isDeleting } from "../../resources/definition/metadata.ts";
import { Migration } from "../../resources/migration.ts";
import { Node } from "../../resources/node.ts";
import { DEFAULT_POOL, Pool } from "../../resources/pool.ts";
import { VirtualMachine } from "../../resources/virtual-machine.ts";
import { VirtualMachineInstance } from "../../resources/virtual-machine-instance.ts";
import { Volume } from "../../resources/volume.ts";
import type { Client } from "../../runtime/client.ts";
import { minutes, sleep, systemClock } from "../../runtime/clock.ts";
import { waitFor } from "../../runtime/wait.ts";
import { beat } from "./heartbeats.ts";

type Instance = VirtualMachineInstance;

export interface NodeShape {
  cpus?: number;
  memory?: string;
  /** Of the Pool `default`. */
  space?: string;
  labels?: Record<string, string>;
  cpuFeatures?: string[];
  /** The loopback port of its agent. */
  port?: number;
}

const BOOTED = {
  virtualization: "KVM",
  machineType: "pc-q35-7.2",
  cpuFeatures: [],
} satisfies Instance["status"]["booted"];

/** Writes what the agents of nodes would, for a control plane that has none. Guests start, stop and move at once. */
export class StandIns {
  /** While set, no move ends and no guest stops. */
  holding = false;
  /** While set, Volumes are made and grown, and disks are unplugged. */
  tendsDisks = false;
  /** These nodes send no heartbeats, and do nothing. */
  readonly silent = new Set<string>();
  /** These nodes are heard, and do nothing. */
  readonly busy = new Set<string>();
  readonly #client: Client;
  readonly #nodes = new Set<string>();
  readonly #stop = new AbortController();
  readonly #loops: Promise<unknown>;

  constructor(client: Client) {
    this.#client = client;
    this.#loops = Promise.all([this.#every(1000, () => this.#beat()), this.#every(100, () => this.#report())]);
  }

  /** Resolves once they are Ready. */
  async add(nodes: Record<string, NodeShape>): Promise<void> {
    const client = this.#client;
    const { uid, generation } = (await client.get(Pool, { name: DEFAULT_POOL })).metadata;
    const join = async ([name, shape]: [string, NodeShape]) => {
      const { cpus = 4, memory = "8Gi", space = "100Gi", labels, cpuFeatures, port = 1 } = shape;
      await client.create(Node, { metadata: { name, labels } });
      this.#nodes.add(name);
      await beat(client, name);
      const status = {
        allocatable: { cpus, memory },
        pools: [{ name: DEFAULT_POOL, uid, generation, capacity: space, available: space }],
        endpoint: { address: "127.0.0.1", port },
        virtualization: BOOTED.virtualization,
        machineTypes: [BOOTED.machineType],
        cpuFeatures,
      };
      await this.say(name, status);
      await waitFor(client, Node, { name }, isReady);
    };
    await Promise.all(Object.entries(nodes).map(join));
  }

  /** Adds to a node's status. The controller writes the same one, so it may take several tries. */
  async say(name: string, status: Partial<Node["status"]>): Promise<void> {
    const report = async () => {
      const node = await this.#client.get(Node, { name });
      await this.#client.updateStatus(Node, { ...node, status: { ...node.status, ...status } });
    };
    await vi.waitFor(report, { timeout: minutes(2) });
  }

  /** Deletes all VMs, Volumes, Migrations and nodes. */
  async clear(): Promise<void> {
    const client = this.#client;
    this.holding = false;
    this.silent.clear();
    this.busy.clear();
    for (const kind of [Migration, VirtualMachine, Volume, Node] as Kind[]) {
      const left = async () => (await client.list(kind)).items;
      await Promise.all((await left()).map(({ metadata }) => client.delete(kind, metadata)));
      await expect.poll(left, { interval: 50 }).toEqual([]);
    }
    this.#nodes.clear();
  }

  async stop(): Promise<void> {
    this.#stop.abort();
    await this.#loops;
  }

  async #every(pause: number, work: () => Promise<unknown>): Promise<void> {
    const { signal } = this.#stop;
    // Like an agent, it tries again after a conflict or while the API is away.
    for (; !signal.aborted; await sleep(systemClock, pause, signal)) await work().catch(() => {});
  }

  #beat(): Promise<unknown> {
    const heard = [...this.#nodes].filter((name) => !this.silent.has(name));
    return Promise.allSettled(heard.map((name) => beat(this.#client, name)));
  }

  #works(node = ""): boolean {
    return !this.silent.has(node) && !this.busy.has(node);
  }

  async #report(): Promise<void> {
    const client = this.#client;
    const [instances, all, nodes] = await Promise.all([
      client.list(VirtualMachineInstance),
      client.list(Volume),
      client.list(Node),
    ]);
    const volumes = all.items.filter(({ status }) => this.#works(status.nodeName));
    const writes: Promise<unknown>[] = [];
    for (const node of nodes.items.filter(({ metadata }) => this.#works(metadata.name))) {
      const evicted = node.status.bar?.eviction?.id;
      if (!evicted || evicted === node.status.evicted) continue;
      writes.push(client.updateStatus(Node, { ...node, status: { ...node.status, evicted } }));
    }
    for (const instance of instances.items.filter(({ spec }) => this.#works(spec.nodeName))) {
      const status = { ...instance.status, ...this.#wordOn(instance) };
      if (JSON.stringify(status) === JSON.stringify(instance.status)) continue;
      writes.push(client.updateStatus(VirtualMachineInstance, { ...instance, status }));
    }
    for (const volume of volumes.filter((one) => isDeleting(one) && !one.status.removed)) {
      writes.push(client.updateStatus(Volume, { ...volume, status: { ...volume.status, removed: true } }));
    }
    for (const volume of this.tendsDisks ? volumes.filter(awaitsNode) : []) {
      writes.push(client.updateStatus(Volume, { ...volume, status: { ...volume.status, ...made(volume) } }));
    }
    await Promise.allSettled(writes);
  }

  #wordOn(instance: Instance): Partial<Instance["status"]> {
    const { metadata, spec, status } = instance;
    if (isDeleting(instance)) return { removed: true };
    if (spec.fenced) return status.phase === "Stopped" ? {} : { phase: "Stopped", stopReason: "Fenced" };
    if (spec.arrival && spec.arrival.stage !== "Arrived") return {};
    if (spec.departure?.stage === "Withdrawn")
      return { departure: { toInstance: spec.departure.toInstance, phase: "Failed" } };
    if (spec.departure) {
      const sent = !this.holding || status.departure?.phase === "Sent";
      return { departure: { toInstance: spec.departure.toInstance, phase: sent ? "Sent" : "Sending" } };
    }
    if (spec.state === "Stopped") return this.holding ? {} : { phase: "Stopped", stopReason: "Requested" };
    if (this.tendsDisks && spec.machine.disks.some(({ leaving }) => leaving))
      return { unpluggedAt: metadata.generation };
    if (isReady(instance)) return {};
    const { generation, creationTimestamp } = metadata;
    const conditions = mergeConditions(
      status.conditions,
      conditionsOf(ready("Running")),
      generation,
      creationTimestamp,
    );
    return { phase: spec.state, booted: BOOTED, observedGeneration: generation, conditions };
  }
}

const awaitsNode = (volume: Volume) =>
  !isDeleting(volume) &&
  volume.status.nodeName &&
  !(isReady(volume) && volume.status.size === volume.status.bookedSize);

const made = ({ metadata: { name, generation, creationTimestamp }, spec, status }: Volume) => ({
  path: `/${spec.pool}/${name}`,
  pool: spec.pool,
  size: status.bookedSize,
  observedGeneration: generation,
  conditions: mergeConditions(status.conditions, conditionsOf(ready("Ready")), generation, creationTimestamp),
});
