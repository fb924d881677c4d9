import { Registry } from "prom-client";
import { CephClient } from "../../agent/ceph/client.ts";
import { cephPools } from "../../agent/ceph/pools.ts";
import { standBy } from "../../agent/ceph/steward/steward.ts";
import { domains } from "../../agent/domains/domains.ts";
import type { Host } from "../../agent/host.ts";
import { arrivalRoutes } from "../../agent/migration/arrivals.ts";
import { eviction } from "../../agent/node/eviction.ts";
import { Findings } from "../../agent/node/findings.ts";
import { whileFollowing } from "../../agent/node/following.ts";
import { ownNode } from "../../agent/node/own-node.ts";
import { Passes } from "../../agent/passes.ts";
import { selectionsOf } from "../../agent/selections.ts";
import { volumes } from "../../agent/storage/volumes.ts";
import { Cluster } from "../../resources/cluster.ts";
import type { Resource } from "../../resources/definition/metadata.ts";
import { Network } from "../../resources/network.ts";
import { Node } from "../../resources/node.ts";
import { isShared, Pool } from "../../resources/pool.ts";
import { Client } from "../../runtime/client.ts";
import { seconds } from "../../runtime/clock.ts";
import { followReadyServer } from "../../runtime/failover.ts";
import { mirrorFor, runReconcilers } from "../../runtime/reconcile-loop.ts";
import { type Reconciler, reconciler } from "../../runtime/reconciler.ts";
import type { Process } from "../engine/process.ts";
import { FSID, monitorsOf } from "../models/ceph-commands.ts";
import { libvirtOf } from "../models/libvirt.ts";
import { filesOf } from "../models/own-files.ts";
import { passageOf, peerServer } from "../models/passage.ts";
import { poolDriverOf, reachCeph } from "../models/pools.ts";
import { AGENT_PORT, identityOf, type Site } from "../site.ts";
import { withoutEvents } from "./without-events.ts";

const DIR = "/var/lib/skerry/agent";
const USAGE = { cpuMillis: 0, memory: "1Gi", time: "2030-01-01T00:00:00Z" };

/** In place of the reconcilers that set up links, folders and Ceph's daemons: all of that works at once. */
const standIns: Reconciler<Resource, Host>[] = [
  reconciler<Network, Host>({
    name: "networks",
    for: Network,
    reconcile: (network, { findings }) => findings.note("networks", network, async () => ({})).then(() => ({})),
  }),
  reconciler<Pool, Host>({
    name: "pools",
    for: Pool,
    async reconcile(pool, { findings }) {
      if (!isShared(pool)) await findings.note("pools", pool, async () => ({ capacity: "1Ti", available: "1Ti" }));
      return {};
    },
  }),
  reconciler<Node, Host>({
    name: "ceph-member",
    for: Node,
    reads: [Cluster],
    reconcile: (_node, { address }) => ({ status: { ceph: { address } } }),
  }),
];

/** The parts of a node that the reconcilers which run here use. Those that decide nothing of disks are at rest. */
function hostOf(process: Process, site: Site): Host {
  const { name: nodeName, address } = process.machine;
  const { hypervisor, files } = site.server(nodeName);
  const { passage, migrateBy } = passageOf(process, hypervisor, site);
  const ceph = new CephClient(() => reachCeph(process, site).then(() => ""));
  const monitors = site.coordinators.map(({ address }) => ({ address }));
  ceph.grant({ fsid: FSID, monitors, user: nodeName, key: "", confFile: "" });
  const ownFiles = filesOf(process, files);
  const host: { [Part in keyof Host]?: Partial<Host[Part]> | object } = {
    nodeName,
    address,
    dir: DIR,
    files: ownFiles,
    passage,
    libvirt: libvirtOf(process, hypervisor, migrateBy),
    ceph,
    findings: new Findings(),
    domainPasses: new Passes(),
    drivers: { of: (pool: Pool) => poolDriverOf(process, pool, site) },
    stillness: { holds: () => false, owes: () => false },
    copies: { pursue() {}, forget() {}, onNews() {} },
    images: { onChange() {} },
    guard: { update: async () => [], adopt: async () => {}, flowsOf: async () => undefined },
  };
  return host as Host;
}

export async function agent(process: Process, site: Site, following: () => void): Promise<void> {
  const { machine, clock, log, signal } = process;
  const { name: nodeName, address } = machine;
  const { apiUrls, web } = site;
  const dial = withoutEvents(web.dialer(process, identityOf(machine)));
  const connection = { server: apiUrls[site.coordinators.indexOf(machine)] ?? site.world.dice.oneOf(apiUrls) };
  const servers = async () => apiUrls;
  const route = followReadyServer({ connection, servers, interval: seconds(2), dial, clock, log, signal });
  const world = { client: new Client(dial({ ...connection, route })), clock, log, metrics: new Registry(), signal };
  const host = hostOf(process, site);
  const reconcilers: Reconciler<Resource, Host>[] = [
    domains(),
    eviction,
    volumes,
    cephPools(),
    ownNode({ address, port: AGENT_PORT }, () => USAGE),
    ...standIns,
  ];
  const mirror = mirrorFor(reconcilers, world, selectionsOf(nodeName));
  web.listen(process, AGENT_PORT, peerServer(arrivalRoutes(mirror, { ...host, clock })));
  const steward = {
    ...world,
    ...host,
    files: { exists: async () => true },
    connect: () => monitorsOf(process, site.ceph, site.cephCommands),
  };
  await Promise.all([
    whileFollowing(mirror, following, world),
    standBy(mirror.informer(Cluster), steward, signal),
    runReconcilers(reconcilers, { ...world, mirror, component: "agent", extras: host }),
  ]);
}
