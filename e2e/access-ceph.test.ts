import { afterAll, beforeAll, expect, test } from "vitest";
import { waitOut } from "../lab/wait.ts";
import { CEPH_KEYS, cephSecret, nodeSecret, osdSecret } from "../resources/ceph.ts";
import { Cluster } from "../resources/cluster.ts";
import { Secret } from "../resources/core/secret.ts";
import type { Kind } from "../resources/definition/kind.ts";
import type { Reference } from "../resources/definition/metadata.ts";
import { Node } from "../resources/node.ts";
import { OSD } from "../resources/osd.ts";
import { Pool } from "../resources/pool.ts";
import { pathOf } from "../runtime/client.ts";
import { minutes } from "../runtime/clock.ts";
import { agentOf } from "../runtime/identities.ts";
import type { Connection } from "../runtime/transport.ts";
import { theCluster } from "./support/ceph.ts";
import { type ControlPlane, startControlPlane } from "./support/control-plane.ts";
import { ask, certified } from "./support/tenants.ts";

const NODES = ["steward", "coordinator", "hypervisor"];

let plane: ControlPlane;
const agents: Connection[] = [];

/** The nodes whose agents get through with this request. Each node has an OSD of its own name. */
async function allowed(method: string, path: string, body: object | "" = ""): Promise<string[]> {
  const codes: number[] = [];
  for (const agent of agents) codes.push((await ask(agent, method, path, body)).code);
  expect(codes.filter((code) => code !== 200 && code !== 403)).toEqual([]);
  return NODES.filter((_, index) => codes[index] === 200);
}

const readers = (secret: Reference) => allowed("GET", pathOf(Secret, secret));
const writers = (kind: Kind, name: string, status: object) =>
  allowed("PATCH", `${pathOf(kind, { name }, "status")}?dryRun=All`, { status });
const uidOf = async (kind: Kind, name: string) => (await plane.client.get(kind, { name })).metadata.uid;

beforeAll(async () => {
  plane = await startControlPlane();
  const report = (kind: Kind, name: string, status: object) =>
    ask(plane.connection, "PATCH", pathOf(kind, { name }, "status"), { status });
  await report(Cluster, theCluster.name, { cephSetup: { steward: "steward", founders: [] } });
  await plane.client.create(Secret, { metadata: cephSecret, type: CEPH_KEYS });
  for (const name of NODES) {
    await plane.client.create(Node, {
      metadata: { name },
      spec: { role: name === "hypervisor" ? "Hypervisor" : "Coordinator" },
    });
    await plane.client.create(OSD, { metadata: { name }, spec: { nodeName: name, device: "/dev/disk/by-id/a" } });
    await report(OSD, name, { disk: { state: "Claimed" } });
    agents.push(await certified(plane, agentOf(name)));
  }
  await waitOut(minutes(1), async () => {
    const { items } = await plane.client.list(Secret, { fieldSelector: `type=${CEPH_KEYS}` });
    return items.length > 2 * NODES.length ? undefined : "a Node or an OSD has no keys";
  });
});
afterAll(() => plane.stop());

test("a node reads its own keys, a coordinator the administrator's too, and the steward all of Ceph's", async () => {
  expect(await readers(nodeSecret(await uidOf(Node, "hypervisor")))).toEqual(["hypervisor"]);
  expect(await readers(osdSecret(await uidOf(OSD, "coordinator")))).toEqual(["coordinator"]);
  expect(await readers(cephSecret)).toEqual(["steward", "coordinator"]);
  const secrets = `/api/v1/namespaces/${cephSecret.namespace}/secrets`;
  expect(await allowed("GET", `${secrets}?fieldSelector=type%3D${CEPH_KEYS}`)).toEqual(["steward"]);
  expect(await allowed("GET", secrets)).toEqual([]);
});

test("a node reports on its disks, the steward on Ceph, and neither on anything else", async () => {
  expect(await writers(OSD, "hypervisor", { disk: { state: "Failed" } })).toEqual(["hypervisor"]);
  expect(await writers(OSD, "hypervisor", { ceph: { generation: 1, removal: "Removed" } })).toEqual(["steward"]);
  expect(await writers(Cluster, theCluster.name, { ceph: { health: "OK", reasons: [] } })).toEqual(["steward"]);
  expect(await writers(Cluster, theCluster.name, { cephSetup: { steward: "hypervisor" } })).toEqual([]);
  expect(await writers(Pool, "default", { emptied: true })).toEqual([]);
});

test.each([
  ["OSD", { nodeName: "n1", device: "/dev/sdb" }, "name its link in /dev/disk/by-id"],
  ["OSD", { nodeName: "n1", device: "sdb" }, "an absolute path"],
  ["Pool", { type: "Ceph", replicas: 2, minReplicas: 3 }, "at most spec.replicas"],
  ["Pool", { type: "Ceph", path: "/srv" }, "is not for a Ceph Pool"],
  ["Pool", { type: "Local", quota: "1Gi" }, "is not for a Local Pool"],
])("a %s with %j is refused", async (kind, spec, message) => {
  await expect(plane.apply({ apiVersion: "skerry.dev/v1", kind, metadata: { name: "bad" }, spec })).rejects.toThrow(
    message,
  );
});

test("what data rests on cannot be changed", async () => {
  const { client } = plane;
  await expect(client.patch(OSD, { name: "steward" }, { spec: { device: "/dev/disk/by-id/b" } })).rejects.toThrow(
    "cannot change",
  );
  await expect(client.patch(Pool, { name: "default" }, { spec: { type: "Ceph" } })).rejects.toThrow("cannot change");
  await expect(client.patch(Cluster, theCluster, { spec: { ceph: { network: "10.1.0.0/24" } } })).rejects.toThrow(
    "cannot change",
  );
});
