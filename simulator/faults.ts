import { CLUSTER_NAME, Cluster } from "../resources/cluster.ts";
import { VirtualMachineInstance } from "../resources/virtual-machine-instance.ts";
import { type Duration, minutes, seconds } from "../runtime/clock.ts";
import type { Dice } from "./engine/dice.ts";
import type { Machine } from "./engine/machine.ts";
import type { Process } from "./engine/process.ts";
import { USUAL_LAG } from "./models/ceph.ts";
import { LIBVIRTD } from "./models/hypervisor.ts";
import { AGENT, CONTROL_PLANE, type Server, type Site, SUPERVISOR } from "./site.ts";

/** Where a fault strikes. `program` is one that runs on that server. */
export interface Aim extends Server {
  site: Site;
  dice: Dice;
  program: string;
}

export interface Fault {
  name: string;
  weight: number;
  /** No node may be fenced for it, however long it lasts. */
  harmless?: boolean;
  /** Returns what it did, and what undoes that. Undefined where there was nothing to strike. */
  strike(aim: Aim): { did: string; mend?(): void } | undefined;
}

/** Sets a field, and returns what sets it back. */
function setting<T, F extends keyof T>(target: T, field: F, value: T[F], usual: T[F]): () => void {
  target[field] = value;
  return () => {
    target[field] = usual;
  };
}

/** Counts a field up, and returns what counts it down. */
function raising<F extends string>(target: Record<F, number>, field: F): () => void {
  target[field]++;
  return () => void target[field]--;
}

const both =
  (...mends: (() => void)[]) =>
  () => {
    for (const mend of mends) mend();
  };

const inProcess = (strike: (process: Process, aim: Aim) => ReturnType<Fault["strike"]>) => (aim: Aim) => {
  const process = aim.machine.process(aim.program);
  return process && strike(process, aim);
};

const apart = ({ site }: Aim, group: Machine[]) =>
  site.network.cut((from, to) => group.includes(from) !== group.includes(to));

const anotherThan = ({ site, dice, machine }: Aim) =>
  dice.oneOf(site.servers.filter((other) => other.machine !== machine)).machine;

export const FAULTS: Fault[] = [
  {
    name: "process-crash",
    weight: 6,
    harmless: true,
    strike: inProcess((process) => {
      process.kill();
      return { did: `${process.name} is killed` };
    }),
  },
  {
    name: "process-down",
    weight: 2,
    harmless: true,
    strike: ({ machine, program }) =>
      program === SUPERVISOR
        ? undefined
        : { did: `${machine.name}/${program} is killed, and stays down`, mend: machine.keepDown(program) },
  },
  {
    name: "process-pause",
    weight: 4,
    strike: inProcess((one) => ({ did: `${one.name} is paused`, mend: one.pause() })),
  },
  {
    name: "crash",
    weight: 4,
    strike({ machine, dice }) {
      machine.powerOff();
      return { did: `${machine.name} crashes`, mend: () => machine.powerOn(dice.between(500, 5000)) };
    },
  },
  {
    name: "power-cut",
    weight: 3,
    strike({ machine, bmc, dice }) {
      machine.powerOff();
      const boot = () => machine.powerOn(dice.between(500, 5000));
      return { did: `${machine.name} and its BMC lose power`, mend: both(raising(bmc, "silent"), boot) };
    },
  },
  {
    name: "freeze",
    weight: 4,
    strike({ machine, bmc, dice }) {
      machine.freeze();
      const thaw = () => machine.thaw();
      return dice.chance(0.5)
        ? { did: `${machine.name} freezes`, mend: thaw }
        : { did: `${machine.name} and its BMC freeze`, mend: both(raising(bmc, "silent"), thaw) };
    },
  },
  {
    name: "isolate",
    weight: 4,
    strike: (aim) => ({
      did: `${aim.machine.name} and its BMC are cut off`,
      mend: both(apart(aim, [aim.machine]), raising(aim.bmc, "silent")),
    }),
  },
  {
    name: "partition",
    weight: 3,
    strike(aim) {
      const group = aim.dice.chance(0.6) ? [aim.machine] : [aim.machine, anotherThan(aim)];
      return { did: `the network splits off ${group.map(({ name }) => name).join(" and ")}`, mend: apart(aim, group) };
    },
  },
  {
    name: "one-way",
    weight: 4,
    strike(aim) {
      const { machine, dice, site } = aim;
      const other = dice.chance(0.5) ? anotherThan(aim) : undefined;
      const [sender, receiver] = dice.chance(0.5) ? [machine, other] : [other, machine];
      return {
        did: `nothing gets from ${sender?.name ?? "anywhere"} to ${receiver?.name ?? "anywhere"}`,
        mend: site.network.cut((from, to) => from === (sender ?? from) && to === (receiver ?? to)),
      };
    },
  },
  {
    name: "stale-cache",
    weight: 3,
    harmless: true,
    strike: inProcess((process, { dice }) => {
      const lag = dice.spread(100, seconds(25));
      return { did: `the watches of ${process.name} lag by ${lag} ms`, mend: setting(process, "watchLag", lag, 0) };
    }),
  },
  {
    name: "lost-replies",
    weight: 3,
    strike: inProcess((process, { dice }) => ({
      did: `replies to ${process.name} get lost`,
      mend: setting(process, "replyLoss", dice.oneOf([0.05, 0.2, 0.6]), 0),
    })),
  },
  {
    name: "clock-skew",
    weight: 2,
    harmless: true,
    strike({ machine, dice }) {
      const skew = dice.spread(seconds(1), minutes(120)) * dice.oneOf([1, -1]);
      return { did: `the clock of ${machine.name} jumps by ${skew / 1000} s`, mend: setting(machine, "skew", skew, 0) };
    },
  },
  {
    name: "etcd-outage",
    weight: 2,
    harmless: true,
    strike: ({ site: { etcd }, dice }) =>
      dice.chance(0.7)
        ? { did: "etcd stalls", mend: etcd.stall() }
        : { did: "etcd is full", mend: raising(etcd, "full") },
  },
  {
    name: "etcd-compaction",
    weight: 1,
    harmless: true,
    strike({ site }) {
      site.etcd.compact();
      return { did: "etcd is compacted" };
    },
  },
  {
    name: "ceph-outage",
    weight: 1,
    harmless: true,
    strike: ({ site: { ceph } }) => ({
      did: "Ceph's monitors lose their quorum",
      mend: both(raising(ceph, "outages"), () => ceph.review()),
    }),
  },
  {
    name: "guest-crash",
    weight: 1,
    harmless: true,
    strike({ hypervisor, machine }) {
      const domain = [...hypervisor.domains.values()].find(({ guest }) => guest);
      if (!domain || !machine.awake) return undefined;
      hypervisor.end(domain, "crashed");
      return { did: `the QEMU of ${domain.name} on ${machine.name} dies` };
    },
  },
];

/** Flaws that do nothing until a node is fenced. They are there from the start of a run to the end of its faults. */
export const FLAWS: Fault[] = [
  {
    name: "slow-bmc",
    weight: 2,
    strike({ bmc, dice }) {
      const latency = dice.spread(500, seconds(4));
      return { did: `${bmc.address} takes up to ${latency} ms each way`, mend: setting(bmc, "latency", latency, 60) };
    },
  },
  {
    name: "sluggish-bmc",
    weight: 3,
    strike({ bmc, dice }) {
      const delay: Duration = dice.chance(0.4) ? Number.POSITIVE_INFINITY : dice.spread(500, seconds(30));
      return { did: `${bmc.address} stays on for ${delay} ms after "off"`, mend: setting(bmc, "offAfter", delay, 0) };
    },
  },
  {
    name: "fussy-bmc",
    weight: 1,
    strike: ({ bmc }) => ({
      did: `${bmc.address} refuses to switch off what is off`,
      mend: setting(bmc, "refusesRepeats", true, false),
    }),
  },
  {
    name: "dead-bmc",
    weight: 2,
    strike: ({ bmc }) => ({ did: `${bmc.address} is dead`, mend: raising(bmc, "silent") }),
  },
  {
    name: "slow-osd",
    weight: 3,
    strike({ site, machine, dice }) {
      const osd = site.ceph.osds.find((one) => one.machine === machine);
      const lag = dice.spread(seconds(1), seconds(15));
      return (
        osd && { did: `osd.${osd.id} learns of maps up to ${lag} ms late`, mend: setting(osd, "lag", lag, USUAL_LAG) }
      );
    },
  },
];

export function aimAt(site: Site, server: Server): Aim {
  const { dice } = site.world;
  const programs = [AGENT, AGENT, LIBVIRTD, SUPERVISOR];
  if (server.role === "Coordinator") programs.push(CONTROL_PLANE, CONTROL_PLANE, CONTROL_PLANE);
  return { ...server, site, dice, program: dice.oneOf(programs) };
}

/** The more that a node has to do with, the more likely it is. */
export function likelyVictim(site: Site): Server {
  const { records, servers, world } = site;
  const { primary, cephSetup } = records.get(Cluster, { name: CLUSTER_NAME })?.status ?? {};
  const busy = records.all(VirtualMachineInstance).map(({ spec }) => spec.nodeName);
  const names = [...servers.map(({ machine }) => machine.name), ...busy, primary, primary, cephSetup?.steward];
  return site.server(world.dice.oneOf(names.filter((name) => name !== undefined)));
}
