import { memberGroup, type Role } from "../resources/node.ts";
import { agentOf, type Identity } from "../runtime/identities.ts";
import { httpsUrl } from "../runtime/transport.ts";
import { Writers } from "./checks/writers.ts";
import { Machine } from "./engine/machine.ts";
import { Network } from "./engine/network.ts";
import { Web } from "./engine/web.ts";
import type { World } from "./engine/world.ts";
import { Bmc } from "./models/bmc.ts";
import { Ceph } from "./models/ceph.ts";
import { cephCommands } from "./models/ceph-commands.ts";
import { Etcd } from "./models/etcd.ts";
import { Hypervisor, type Opening } from "./models/hypervisor.ts";
import { Records } from "./records.ts";

export const AGENT = "agent";
export const CONTROL_PLANE = "apiserver";
export const SUPERVISOR = "supervisor";
export const API_PORT = 6443;
export const AGENT_PORT = 20_000;

/** What a node's certificate says. Its member id is its name. */
export function identityOf({ name }: Machine): Identity {
  const { user, groups } = agentOf(name);
  return { user, groups: [...groups, memberGroup(name)] };
}

export interface Shape {
  coordinators: number;
  hypervisors: number;
}

export interface Server {
  machine: Machine;
  role: Role;
  hypervisor: Hypervisor;
  bmc: Bmc;
  /** What is on its own disk. */
  files: Set<string>;
}

/** All that Skerry runs on and talks to, without Skerry. */
export class Site {
  readonly world: World;
  readonly network: Network;
  readonly web: Web;
  readonly servers: Server[];
  readonly coordinators: Machine[];
  readonly apiUrls: string[];
  /** The operator's own machine, which never fails. */
  readonly desk: Machine;
  readonly etcd: Etcd;
  readonly records: Records;
  readonly ceph: Ceph;
  cephCommands: ReturnType<typeof cephCommands>;

  constructor(world: World, { coordinators, hypervisors }: Shape) {
    this.world = world;
    this.network = new Network(world);
    this.web = new Web(this.network);
    this.desk = new Machine(world, "desk", "10.0.0.100");
    const writers = new Writers(world, (machine, disk) => disk.includes(":") || this.ceph.takesWritesOf(machine));
    this.servers = Array.from({ length: coordinators + hypervisors }, (_, index) => {
      const machine = new Machine(world, `n${index + 1}`, `10.0.0.${index + 1}`);
      const hypervisor = new Hypervisor(machine, writers, (...question) => this.#opening(...question));
      const role = index < coordinators ? "Coordinator" : "Hypervisor";
      return { machine, role, hypervisor, bmc: new Bmc(machine), files: new Set() };
    });
    const machines = this.servers.map(({ machine }) => machine);
    for (const machine of [...machines, this.desk]) this.network.plugIn(machine);
    this.coordinators = machines.slice(0, coordinators);
    this.apiUrls = this.coordinators.map(({ address }) => httpsUrl(address, API_PORT));
    this.etcd = new Etcd(this.network, this.coordinators);
    this.records = new Records(this.etcd);
    this.ceph = new Ceph(this.network, this.coordinators, machines, () => writers.check());
    this.cephCommands = cephCommands(this.ceph, this.records);
  }

  server(name: string): Server {
    const server = this.servers.find(({ machine }) => machine.name === name);
    if (!server) throw new RangeError(`there is no server ${name}`);
    return server;
  }

  #opening(machine: Machine, disk: string): ReturnType<Opening> {
    const missing = { refusal: `cannot open ${disk}: No such file or directory` };
    const [, file] = disk.split(":");
    if (file) return this.server(machine.name).files.has(file) ? "Open" : missing;
    if (!this.ceph.hears(machine)) return "Wait";
    if (this.ceph.map.blocklist.has(machine.address))
      return { refusal: "Cannot send after transport endpoint shutdown" };
    return this.ceph.images.has(disk) ? "Open" : missing;
  }
}
