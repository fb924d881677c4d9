import type { Entry } from "../apiserver/store/store.ts";
import { prefixOf } from "../apiserver/store/stored-format.ts";
import { seed } from "../cmd/seed.ts";
import { cephSecret } from "../resources/ceph.ts";
import { CLUSTER_NAME, Cluster } from "../resources/cluster.ts";
import { Lease } from "../resources/core/lease.ts";
import { SYSTEM_NAMESPACE } from "../resources/core/namespace.ts";
import { Secret } from "../resources/core/secret.ts";
import type { Kind } from "../resources/definition/kind.ts";
import { Node } from "../resources/node.ts";
import { OSD } from "../resources/osd.ts";
import { cephPoolName, Pool } from "../resources/pool.ts";
import { type Client, pathOf } from "../runtime/client.ts";
import { minutes, seconds } from "../runtime/clock.ts";
import { unsettled } from "./checks/settled.ts";
import { World } from "./engine/world.ts";
import { BMC_LOGIN } from "./models/bmc.ts";
import { CEPH_POOL, FSID, osdName } from "./models/ceph-commands.ts";
import { Operator } from "./operator.ts";
import { install } from "./programs/install.ts";
import { API_PORT, type Shape, Site } from "./site.ts";
import { timelineOf } from "./timeline.ts";

const founded = new Map<Shape, Entry[]>();

/** Gives a site the state of a cluster that has been set up, and then switched off. Each shape is set up only once. */
export async function restore(site: Site, shape: Shape): Promise<void> {
  const entries = founded.get(shape) ?? (await found(shape));
  founded.set(shape, entries);
  site.etcd.restore(entries);
  site.ceph.pools.add(cephPoolName(CEPH_POOL));
}

async function found(shape: Shape): Promise<Entry[]> {
  const world = new World(0);
  const site = new Site(world, shape);
  const runUntil = async (done: () => boolean) => {
    await world.time.runUntil(() => done() || world.time.now > minutes(2));
    if (!done()) throw new Error(`the cluster could not be set up:\n${timelineOf(site).join("\n")}`);
  };
  const desk = install(site);
  await runUntil(() => world.time.now > seconds(5));
  await world.time.finish(declare(site, new Operator(site, desk).client));
  await runUntil(() => unsettled(site).next().done === true);
  // Without the Lease, any coordinator may be the first to lead.
  return [...site.etcd.latest.values()].filter(({ key }) => !key.startsWith(prefixOf(Lease)));
}

const report = (client: Client, kind: Kind, name: string, status: object) =>
  client.send({
    method: "PATCH",
    path: pathOf(kind, { name }, "status"),
    headers: { "content-type": "application/merge-patch+json" },
    body: { status },
  });

/** Declares a site's nodes, and Ceph with one Pool. */
async function declare(site: Site, client: Client): Promise<void> {
  const credentialsSecret = "bmc";
  await client.create(Secret, {
    metadata: { namespace: SYSTEM_NAMESPACE, name: credentialsSecret },
    stringData: BMC_LOGIN,
  });
  // Left to itself, the controller would draw the fsid from the system's randomness.
  await client.create(Secret, { metadata: cephSecret, stringData: { fsid: FSID } });
  for (const [id, { machine, role, bmc }] of site.servers.entries()) {
    const { name, address } = machine;
    const spec = { role, bmc: { address: bmc.address, credentialsSecret } };
    await client.create(Node, { metadata: { name }, spec });
    const member = { id: name, address, ...(role === "Coordinator" && { port: API_PORT }) };
    await report(client, Node, name, { member });
    const device = "/dev/disk/by-id/simulated";
    await client.create(OSD, { metadata: { name: osdName(id) }, spec: { nodeName: name, device } });
    await report(client, OSD, osdName(id), { disk: { state: "Formatted", size: "1Ti" } });
  }
  await seed(client, "10.100.0.0/24");
  await client.patch(Cluster, { name: CLUSTER_NAME }, { spec: { ceph: {} } });
  await client.create(Pool, { metadata: { name: CEPH_POOL }, spec: { type: "Ceph" } });
}
