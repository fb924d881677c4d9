import { CLUSTER_NAME, Cluster } from "../resources/cluster.ts";
import { DEFAULT_NAMESPACE } from "../resources/core/namespace.ts";
import { Fence, isOver } from "../resources/fence.ts";
import { isFinished, Migration } from "../resources/migration.ts";
import { Node } from "../resources/node.ts";
import { DEFAULT_POOL } from "../resources/pool.ts";
import { toRestart } from "../resources/power-request.ts";
import { VirtualMachine } from "../resources/virtual-machine.ts";
import { VirtualMachineInstance } from "../resources/virtual-machine-instance.ts";
import { Client } from "../runtime/client.ts";
import { seconds } from "../runtime/clock.ts";
import { messageOf } from "../runtime/errors.ts";
import { administrator } from "../runtime/identities.ts";
import type { Dial } from "../runtime/transport.ts";
import type { Process } from "./engine/process.ts";
import { CEPH_POOL } from "./models/ceph-commands.ts";
import type { Site } from "./site.ts";

/** The person at the desk. Each request is sent once, to any coordinator that is well, and may fail. */
export class Operator {
  /** The VMs that it has asked to delete, whether or not it was heard. */
  readonly condemned = new Set<string>();
  readonly #site: Site;
  readonly #process: Process;
  readonly #dial: Dial;
  #made = 0;

  constructor(site: Site, process: Process) {
    this.#site = site;
    this.#process = process;
    this.#dial = site.web.dialer(process, administrator);
  }

  get client(): Client {
    const { coordinators, apiUrls, network, desk, world } = this.#site;
    const well = apiUrls.filter((_url, index) => coordinators[index] && network.joins(desk, coordinators[index]));
    const transport = this.#dial({ server: world.dice.oneOf(well.length > 0 ? well : apiUrls) });
    return new Client({ ...transport, send: (request) => transport.send({ ...request, patience: seconds(5) }) });
  }

  /** Does one thing, by chance. */
  act(mayFence: boolean): void {
    const { records, world, servers } = this.#site;
    const { dice } = world;
    const vms = records.all(VirtualMachine);
    if (vms.length === 0) return;
    const vm = dice.oneOf(vms);
    const node = dice.oneOf(servers).machine.name;
    dice
      .weighted([
        { weight: 2, act: () => this.createVm() },
        { weight: 6, act: () => this.#migrate(vm.metadata.name, dice.chance(0.3) ? { targetNode: node } : {}) },
        { weight: 2, act: () => this.#drain(vm.status.nodeName ?? node) },
        { weight: 1, act: () => this.#cancelMove() },
        { weight: 2, act: () => this.#changeState(vm) },
        { weight: 1, act: () => this.#restart(vm) },
        { weight: 1, act: () => this.#delete(vm) },
        { weight: mayFence ? 1.5 : 0, act: () => this.#fence(vm.status.nodeName ?? node) },
        { weight: 0.5, act: () => this.#callOffFence() },
      ])
      .act();
  }

  /** Short graces get a run to more fences. */
  chooseSettings(): void {
    const { dice } = this.#site.world;
    const fencing = {
      grace: dice.oneOf(["3s", "3s", "5s", "10s"]),
      afterPowerOff: dice.oneOf(["StayOff", "PowerOn"] as const),
      withoutPowerControl: dice.chance(0.1) ? ("Wait" as const) : ("BlockStorage" as const),
      cordonAfter: dice.oneOf([1, 3, 3]),
    };
    this.#try(`sets ${JSON.stringify(fencing)}`, (client) =>
      client.patch(Cluster, { name: CLUSTER_NAME }, { spec: { fencing } }),
    );
  }

  /** Gives its word for each node that is barred, and that it sees to be off. */
  confirmOff(): void {
    const { records, servers } = this.#site;
    for (const { machine } of servers) {
      const name = records.get(Node, machine)?.status.bar?.fence;
      if (!name || machine.on) continue;
      this.#try(`confirms that ${machine.name} is off`, (client) =>
        client.patch(Fence, { name }, { spec: { confirmedOffBy: administrator.user } }),
      );
    }
  }

  createVm(): void {
    const { dice } = this.#site.world;
    const name = `vm${++this.#made}`;
    const local = dice.chance(0.12);
    const method = local
      ? ("Never" as const)
      : dice.oneOf(["Live", "Live", "Live", "LiveOrRestart", "Restart"] as const);
    const spec = {
      cpus: 1,
      memory: "1Gi",
      disks: [{ name: "root", size: "1Gi", pool: local ? DEFAULT_POOL : CEPH_POOL }],
      lifecycle: { gracePeriod: "5s" },
      migration: { method },
    };
    this.#try(`creates ${name} (${local ? "local disk" : `moves: ${method}`})`, (client) =>
      client.create(VirtualMachine, { metadata: { name }, spec }),
    );
  }

  /** What is left to a person once the faults have ended: to switch nodes on, and to uncordon them. */
  tidyUp(): void {
    const { servers, records, world } = this.#site;
    // A node that is switched on while its Fence still looks for proof is switched off again.
    const sought = records.all(Fence).flatMap((one) => (isOver(one) || one.status.proof ? [] : one.spec.nodeName));
    const quorate = this.#site.coordinators.filter(({ on }) => on).length * 2 > this.#site.coordinators.length;
    for (const { machine } of servers) {
      if (machine.on || (quorate && sought.includes(machine.name))) continue;
      world.note("operator", `switches ${machine.name} on`);
      machine.powerOn(world.dice.between(500, 3000));
    }
    for (const { metadata } of records.all(Node).filter(({ spec }) => spec.unschedulable)) {
      this.#try(`uncordons ${metadata.name}`, (client) =>
        client.patch(Node, metadata, { spec: { unschedulable: false } }),
      );
    }
  }

  #migrate(virtualMachine: string, terms: { targetNode?: string; draining?: string }): void {
    const metadata = { namespace: DEFAULT_NAMESPACE, generateName: `${virtualMachine}-` };
    this.#try(`migrates ${virtualMachine} ${terms.targetNode ? `to ${terms.targetNode}` : "anywhere"}`, (client) =>
      client.create(Migration, { metadata, spec: { virtualMachine, ...terms } }),
    );
  }

  #drain(name: string): void {
    this.#try(`drains ${name}`, async (client) => {
      await client.patch(Node, { name }, { spec: { unschedulable: true } });
      const { items } = await client.list(VirtualMachineInstance, { fieldSelector: `spec.nodeName=${name}` });
      for (const vm of new Set(items.map(({ spec }) => spec.virtualMachine.name)))
        this.#migrate(vm, { draining: name });
    });
  }

  #fence(nodeName: string): void {
    this.#try(`fences ${nodeName}`, (client) =>
      client.create(Fence, { metadata: { generateName: `${nodeName}-` }, spec: { nodeName } }),
    );
  }

  #callOffFence(): void {
    const open = this.#site.records.all(Fence).find((fence) => !isOver(fence))?.metadata;
    if (open) this.#try(`deletes Fence ${open.name}`, (client) => client.delete(Fence, open));
  }

  #cancelMove(): void {
    const open = this.#site.records.all(Migration).find((migration) => !isFinished(migration))?.metadata;
    if (open) this.#try(`cancels ${open.name}`, (client) => client.patch(Migration, open, { spec: { cancel: true } }));
  }

  #changeState({ metadata, spec }: VirtualMachine): void {
    const away = ["Stopped", "Stopped", "Paused", "Disabled"] as const;
    const state = spec.state === "Running" ? this.#site.world.dice.oneOf(away) : "Running";
    this.#try(`sets ${metadata.name} to ${state}`, (client) =>
      client.patch(VirtualMachine, metadata, { spec: { state } }),
    );
  }

  #restart(vm: VirtualMachine): void {
    this.#try(`restarts ${vm.metadata.name}`, async (client) =>
      client.patch(VirtualMachine, vm.metadata, { metadata: { annotations: toRestart(vm).annotations } }),
    );
  }

  #delete({ metadata }: VirtualMachine): void {
    this.condemned.add(metadata.name);
    this.#try(`deletes ${metadata.name}`, (client) => client.delete(VirtualMachine, metadata));
  }

  #try(what: string, request: (client: Client) => Promise<unknown>): void {
    const { world } = this.#process;
    world.note("operator", what);
    request(this.client).catch((error) => world.note("operator", `"${what}" failed: ${messageOf(error)}`));
  }
}
