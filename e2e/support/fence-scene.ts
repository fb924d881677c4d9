import { once } from "node:events";
import type { Socket } from "node:net";
import { expect, vi } from "vitest";
import { CLUSTER_NAME, Cluster } from "../../resources/cluster.ts";
import { SYSTEM_NAMESPACE } from "../../resources/core/namespace.ts";
import { Secret } from "../../resources/core/secret.ts";
import { type Condition, findCondition, isReady, type Reconciled } from "../../resources/definition/conditions.ts";
import type { Kind, Manifest } from "../../resources/definition/kind.ts";
import { Fence } from "../../resources/fence.ts";
import { FENCEABLE } from "../../resources/fencing.ts";
import { Node } from "../../resources/node.ts";
import { VirtualMachine } from "../../resources/virtual-machine.ts";
import type { Client, MergePatch } from "../../runtime/client.ts";
import { minutes } from "../../runtime/clock.ts";
import { listenOnFreePort } from "../../runtime/ports.ts";
import { waitFor } from "../../runtime/wait.ts";
import { type RedfishMock, startRedfishMock } from "./redfish-mock.ts";
import { type NodeShape, StandIns } from "./stand-ins.ts";

/** The node on which VMs restart, unless a test names another. */
export const SPARE = "spare";

export const eventually = <T>(check: () => T | Promise<T>): Promise<T> =>
  vi.waitFor(check, { timeout: minutes(2), interval: 100 });

/** A node with a BMC, and with an agent's port that answers for as long as the node is heard. */
export interface Server {
  name: string;
  bmc: RedfishMock;
  /** It falls silent, and stays on. */
  hang(): void;
  /** It falls silent, and its BMC reads off. */
  crash(): void;
  revive(): void;
}

/** Servers and VMs for fences to act on, on a control plane without agents. They stay until `stop`. */
export class FenceScene {
  readonly standIns: StandIns;
  readonly servers: Server[] = [];
  readonly #client: Client;
  readonly #cleanUps: (() => Promise<unknown>)[] = [];

  private constructor(client: Client) {
    this.#client = client;
    this.standIns = new StandIns(client);
    this.standIns.tendsDisks = true;
  }

  /** `bystanders` are nodes that stay well, so that those which fail at one time are a minority. */
  static async start(client: Client, bystanders = 0): Promise<FenceScene> {
    const scene = new FenceScene(client);
    await scene.configure({ fencing: { grace: "3s" }, placement: { redundancy: { mode: "Ignore" } } });
    const names = [SPARE, ...Array.from({ length: bystanders }, (_, index) => `bystander-${index}`)];
    await Promise.all(names.map((name) => scene.addServer(name)));
    return scene;
  }

  async stop(): Promise<void> {
    await this.standIns.stop();
    await Promise.all(this.#cleanUps.map((cleanUp) => cleanUp()));
  }

  async configure(spec: MergePatch<Cluster["spec"]>): Promise<void> {
    await this.#client.patch(Cluster, { name: CLUSTER_NAME }, { spec });
  }

  /** Resolves once Skerry has tried its BMC, which `prepare` may have spoilt. Its Secret has the node's name. */
  async addServer(name: string, shape: NodeShape = {}, prepare?: (bmc: RedfishMock) => void): Promise<Server> {
    const client = this.#client;
    const { silent } = this.standIns;
    const bmc = await startRedfishMock();
    this.#cleanUps.push(bmc.stop);
    prepare?.(bmc);
    await this.standIns.add({ [name]: { ...shape, port: await this.#openDoor(name) } });
    const { address, username, password, ca } = bmc.access;
    const stringData = { username, password, "ca.crt": ca };
    await client.create(Secret, { metadata: { namespace: SYSTEM_NAMESPACE, name }, stringData });
    await client.patch(Node, { name }, { spec: { bmc: { address, credentialsSecret: name } } });
    await waitFor(
      client,
      Node,
      { name },
      (node) => ![undefined, "NoMeans", "NoCredentials"].includes(findCondition(node, FENCEABLE)?.reason),
    );

    const server: Server = {
      name,
      bmc,
      hang: () => void silent.add(name),
      crash() {
        bmc.power = "Off";
        silent.add(name);
      },
      revive() {
        bmc.power = "On";
        silent.delete(name);
      },
    };
    bmc.onSwitch = (power) => (power === "On" ? server.revive() : server.crash());
    this.servers.push(server);
    return server;
  }

  /** Resolves once it runs on `home`. It can restart on `refuge` alone. */
  async addVm(name: string, home: string, spec: Manifest<VirtualMachine>["spec"] = {}, refuge = SPARE): Promise<void> {
    const vm = { memory: "64Mi", interfaces: [], ...spec, placement: { nodes: [home] } };
    await this.#client.create(VirtualMachine, { metadata: { name }, spec: vm });
    await this.runsOn(name, home);
    await this.#client.patch(VirtualMachine, { name }, { spec: { placement: { nodes: [home, refuge] } } });
  }

  runsOn(name: string, node: string): Promise<VirtualMachine> {
    const isThere = (vm: VirtualMachine) => isReady(vm) && vm.status.phase === "Running" && vm.status.nodeName === node;
    return waitFor(this.#client, VirtualMachine, { name }, isThere);
  }

  /** Waits until an object's condition has this reason. */
  async condition<T extends Reconciled>(kind: Kind<T>, name: string, type: string, reason: string): Promise<Condition> {
    const object = await waitFor(this.#client, kind, { name }, (one) => findCondition(one, type)?.reason === reason);
    return findCondition(object, type) as Condition;
  }

  async fencesOf(node: string): Promise<Fence[]> {
    return (await this.#client.list(Fence, { fieldSelector: `spec.nodeName=${node}` })).items;
  }

  /** Waits for a Fence of this node for which `done` holds. */
  fenceOf(node: string, done: (fence: Fence) => boolean): Promise<Fence> {
    return eventually(async () => {
      const fences = await this.fencesOf(node);
      return fences.find(done) ?? expect.unreachable(JSON.stringify(fences.map(({ status }) => status)));
    });
  }

  async #openDoor(name: string): Promise<number> {
    const { server, port } = await listenOnFreePort();
    const sockets = new Set<Socket>();
    server.on("connection", (socket) => {
      sockets.add(socket);
      socket.on("error", () => {}).on("close", () => sockets.delete(socket));
      socket.on("data", () => this.standIns.silent.has(name) || socket.end());
    });
    this.#cleanUps.push(() => {
      for (const socket of sockets) socket.destroy();
      return once(server.close(), "close");
    });
    return port;
  }
}
