import { CLUSTER_NAME, Cluster } from "../../resources/cluster.ts";
import { Firewall, selectionsIn } from "../../resources/firewall.ts";
import { Network } from "../../resources/network.ts";
import { hasEnded, VirtualMachineInstance } from "../../resources/virtual-machine-instance.ts";
import type { View } from "../../runtime/mirror.ts";
import type { Run } from "../../runtime/process.ts";
import { addFlows, type Flows, GUESTS_TABLE, readFlows } from "./flows.ts";
import { guestsTable, isFiltered } from "./guests-table.ts";
import { NODE_TABLE, nodeTable } from "./node-table.ts";
import { type Port, portName, portOf } from "./port.ts";
import { OwnTable } from "./table.ts";

const isResolved = (firewall: Firewall) =>
  [...selectionsIn(firewall).keys()].every((id) => firewall.status.selections?.some((one) => one.id === id));

/** Keeps this node's two tables as its instances, the Networks and the Firewalls have them. */
export class Guard {
  readonly #run: Run;
  readonly #guests: OwnTable;
  readonly #node: OwnTable;
  #ports = new Map<string, Port>();
  /** By uid. After an edit, the last version stays in force until the controller has said which VMs the new one names. */
  #resolved = new Map<string, Firewall>();
  /** By port, where libvirt chose the name. */
  readonly #taps = new Map<string, string>();
  #running: Promise<unknown> = Promise.resolve();
  #next: Promise<Firewall[]> | undefined;
  #inspect = false;

  constructor(run: Run) {
    this.#run = run;
    this.#guests = new OwnTable(GUESTS_TABLE, run);
    this.#node = new OwnTable(NODE_TABLE, run);
  }

  /**
   * Resolves, to the Firewalls that are in force, when the tables are no older than the view at this call. Calls that
   * come meanwhile share one pass. With `inspect` it also finds and undoes what was changed by hand.
   */
  update(view: View, { inspect = false } = {}): Promise<Firewall[]> {
    this.#inspect ||= inspect;
    this.#next ??= this.#running.then(() => this.#pass(view));
    this.#running = this.#next.catch(() => {});
    return this.#next;
  }

  /** Guards the cards of a running guest also where their taps have other names than they should. */
  async adopt(instance: VirtualMachineInstance, found: { id: string; tap?: string | undefined }[], view: View) {
    let isNews = false;
    for (const card of instance.spec.machine.interfaces) {
      const port = portName(instance, card);
      const { tap = port } = found.find(({ id }) => id === card.mac) ?? {};
      if (tap === (this.#taps.get(port) ?? port) || !/^[\w.-]+$/.test(tap)) continue;
      this.#taps.set(port, tap);
      isNews = true;
    }
    if (isNews) await this.update(view);
  }

  /** The connections of a guest that has rules. */
  async flowsOf(instance: VirtualMachineInstance): Promise<Flows | undefined> {
    const flows = await Promise.all(this.#filtered(instance).map((port) => readFlows(port, this.#run)));
    return flows.length > 0 ? Object.assign({}, ...flows) : undefined;
  }

  async takeFlows(instance: VirtualMachineInstance, flows: Flows): Promise<void> {
    for (const port of this.#filtered(instance)) await addFlows(port, flows, this.#run);
  }

  #filtered(instance: VirtualMachineInstance): string[] {
    const ports = instance.spec.machine.interfaces.flatMap((card) => this.#ports.get(portName(instance, card)) ?? []);
    return ports.filter(isFiltered).map(({ name }) => name);
  }

  async #pass(view: View): Promise<Firewall[]> {
    const inspect = this.#inspect;
    [this.#next, this.#inspect] = [undefined, false];
    const firewalls = view
      .all(Firewall)
      .map((one) => (isResolved(one) ? one : (this.#resolved.get(one.metadata.uid) ?? one)));
    this.#resolved = new Map(firewalls.filter(isResolved).map((one) => [one.metadata.uid, one]));
    const ports = this.#portsIn(view, firewalls);
    const cluster = view.get(Cluster, { name: CLUSTER_NAME });
    const node = nodeTable(view.all(Network), cluster);
    await this.#guests.ensure(
      guestsTable(
        [...ports.values()].sort((a, b) => (a.name < b.name ? -1 : 1)),
        cluster,
      ),
      inspect,
    );
    this.#ports = ports;
    await this.#node.ensure(node, inspect);
    return firewalls.filter(isResolved);
  }

  #portsIn(view: View, firewalls: Firewall[]): Map<string, Port> {
    const instances = view.all(VirtualMachineInstance).filter((instance) => !hasEnded(instance));
    const ports = new Map<string, Port>();
    for (const instance of instances.sort((a, b) => a.spec.run - b.spec.run)) {
      // One that is leaving is cut off at once, whether or not the guest lets go of it.
      for (const card of instance.spec.machine.interfaces.filter(({ leaving }) => !leaving)) {
        const port = portOf(instance, card, firewalls, view.get(Network, { name: card.network }));
        ports.set(port.name, { ...port, tap: this.#taps.get(port.name) ?? port.name });
      }
    }
    for (const name of this.#taps.keys()) if (!ports.has(name)) this.#taps.delete(name);
    return ports;
  }
}
