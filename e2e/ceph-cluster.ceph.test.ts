import { beforeAll, expect, onTestFinished, test } from "vitest";
import { cephSecret, nodeSecret, valueIn } from "../resources/ceph.ts";
import { CLUSTER_NAME, Cluster } from "../resources/cluster.ts";
import { Secret } from "../resources/core/secret.ts";
import { findCondition } from "../resources/definition/conditions.ts";
import { Node } from "../resources/node.ts";
import { OSD } from "../resources/osd.ts";
import { Pool } from "../resources/pool.ts";
import { Volume } from "../resources/volume.ts";
import { ceph, daemonPid, signalDaemon, theCluster, waitsIn } from "./support/ceph.ts";
import { sharedCephLab, type TestLab } from "./support/lab.ts";

interface OsdMap {
  flags_set: string[];
  crush_node_flags: Record<string, string[]>;
  pools: { pool_name: string }[];
}

let lab: TestLab;
let wait: ReturnType<typeof waitsIn>;

const osdMap = () => ceph<OsdMap>(lab, "osd", "dump");
const cephPool = async (name: string) => (await osdMap()).pools.find(({ pool_name }) => pool_name === `skerry-${name}`);

beforeAll(async () => {
  lab = await sharedCephLab();
  wait = waitsIn(lab);
});

test("each coordinator has a monitor and a manager on the storage network, and each node an OSD and a free disk", async () => {
  const names = lab.nodes.map(({ name }) => name);
  const { status } = await wait.until(Cluster, CLUSTER_NAME, ({ status }) => status.ceph?.health === "OK");
  expect(status.ceph?.monitors).toEqual(
    names.map((name, index) => ({ name, address: `10.212.1.${11 + index}`, port: 3300, inQuorum: true })),
  );
  await expect
    .poll(() => ceph(lab.node("n3"), "status"))
    .toMatchObject({
      fsid: status.ceph?.fsid,
      quorum_names: names,
      mgrmap: { available: true, num_standbys: 2 },
      osdmap: { num_up_osds: 3, num_in_osds: 3 },
    });
  await expect.poll(() => cephPool("default")).toMatchObject({ size: 3, min_size: 2, pg_autoscale_mode: "on" });
  expect(await ceph(lab, "osd", "crush", "rule", "dump", "skerry")).toMatchObject({
    steps: [{ item_name: "default" }, { type: "host" }, {}],
  });
  await wait.until(Pool, "default", (pool) => findCondition(pool, "Redundant")?.status === "True");
  await expect
    .poll(() => lab.kubectlOk(["get", "osd", "n2-disk"]))
    .toMatch(/n2-disk +Ready +n2 +\d +Up,In +\w+ +20Gi +\d+Mi/);
  await expect
    .poll(async () => (await lab.client.get(Node, { name: "n2" })).status.disks)
    .toMatchObject([
      { path: "/dev/disk/by-id/lab-n2-disk", size: "20Gi", free: false, holds: "OSD n2-disk" },
      { path: "/dev/disk/by-id/lab-n2-spare", size: "20Gi", free: true },
    ]);
});

test("a node's key opens the block devices of Skerry's pools and no more, and no key is in a log or a command line", async () => {
  const secret = await lab.client.get(Secret, nodeSecret((await lab.client.get(Node, { name: "n2" })).metadata.uid));
  const asNode = ["--id", `${valueIn(secret, "user")}`];
  await lab.node("n2").exec("rbd", ...asNode, "ls", "skerry-default");
  for (const command of ["auth ls", "osd out 0"]) {
    expect((await lab.node("n2").tryExec(["ceph", ...asNode, ...command.split(" ")])).stderr).toContain("EACCES");
  }
  const keys = [valueIn(secret, "client"), valueIn(await lab.client.get(Secret, cephSecret), "admin")].join("\n");
  const places = `cat /var/log/ceph/* /proc/[0-9]*/cmdline ${lab.dir}/nodes/*/node.log >/run/seen; grep -acFf - /run/seen`;
  expect((await lab.tryExec(["sh", "-c", places], { input: keys })).stdout.trim()).toBe("0");
  await expect(lab.client.delete(Secret, cephSecret)).rejects.toThrow("Ceph cannot do without it");
});

test("Ceph's daemons outlive the agent, and one that dies is started again", async () => {
  const n2 = lab.node("n2");
  const osd = `osd-${(await lab.client.get(OSD, { name: "n2-disk" })).metadata.uid}`;
  const running = () => n2.exec("sh", "-c", "pgrep -d, -x 'ceph-(mon|mgr|osd)'");
  const before = await running();
  expect(before.split(",")).toHaveLength(3);
  await n2.kill("agent");
  expect(await running()).toBe(before);

  const pid = await daemonPid(n2, osd);
  await signalDaemon(n2, osd, "KILL");
  await expect.poll(() => daemonPid(n2, osd).catch(() => pid)).not.toBe(pid);
  const { status } = await lab.client.get(OSD, { name: "n2-disk" });
  await expect
    .poll(() => ceph(n2, "daemon", `osd.${status.ceph?.id}`, "status").catch(() => undefined))
    .toMatchObject({ state: "active" });
  expect((await running()).split(",").filter((one) => before.split(",").includes(one))).toHaveLength(2);
});

test("declared flags are set and cleared, a drain sets noout for its node, and a flag set by hand stays", async () => {
  onTestFinished(async () => void (await lab.exec("ceph", "osd", "unset", "nodeep-scrub")));
  await lab.exec("ceph", "osd", "set", "nodeep-scrub");
  await lab.client.patch(Cluster, theCluster, { spec: { ceph: { flags: ["noout"] } } });
  await lab.kubectlOk(["skerry", "drain", "n3"]);
  const warned = await wait.until(Cluster, CLUSTER_NAME, ({ status }) =>
    ["OSDMAP_FLAGS", "OSD_FLAGS"].every((wanted) => status.ceph?.reasons.some(({ code }) => code === wanted)),
  );
  expect(warned.status.ceph).toMatchObject({ health: "Warning", flags: ["noout"], nooutNodes: ["n3"] });
  expect(await osdMap()).toMatchObject({
    flags: expect.stringContaining("noout"),
    crush_node_flags: { n3: ["noout"] },
  });

  await lab.client.patch(Cluster, theCluster, { spec: { ceph: { flags: null } } });
  await lab.kubectlOk(["skerry", "ready", "n3"]);
  await wait.until(
    Cluster,
    CLUSTER_NAME,
    ({ status }) => !status.ceph?.flags?.length && !status.ceph?.nooutNodes?.length,
  );
  const { flags_set, crush_node_flags } = await osdMap();
  expect([flags_set.filter((flag) => flag.startsWith("no")), crush_node_flags]).toEqual([["nodeep-scrub"], {}]);
});

test("a Pool waits for OSDs of its class, follows its spec, and is not deleted over a Volume or another's image", async () => {
  const pool = { name: "picky" };
  const volume = { namespace: "default", name: "picky" };
  const { deviceClass } = (await lab.client.get(OSD, { name: "n1-disk" })).status.ceph ?? {};
  await lab.client.create(Pool, { metadata: pool, spec: { type: "Ceph", deviceClass: "tape", replicas: 2 } });
  expect(await wait.says(Pool, "picky", "CephProblem")).toContain("OSDs of class tape on 2 nodes, and has them on 0");
  await lab.client.patch(Pool, pool, { spec: { deviceClass, quota: "1Gi" } });
  await lab.client.create(Volume, { metadata: volume, spec: { pool: "picky", size: "4Mi" } });
  await wait.ready(Pool, "picky");
  await expect
    .poll(async () => (await lab.client.get(Pool, pool)).status)
    .toMatchObject({ capacity: "1Gi", ceph: { replicas: 2 } });
  await lab.client.patch(Pool, pool, { spec: { replicas: 3 } });
  await wait.until(Pool, "picky", ({ status }) => status.ceph?.replicas === 3);
  const { rule_id } = await ceph<{ rule_id: number }>(lab, "osd", "crush", "rule", "dump", `skerry-${deviceClass}`);
  await expect
    .poll(() => cephPool("picky"))
    .toMatchObject({
      size: 3,
      min_size: 2,
      quota_max_bytes: 2 ** 30,
      crush_rule: rule_id,
    });

  await expect(lab.client.delete(Pool, pool)).rejects.toThrow("it holds the Volume default/picky");
  await lab.exec("rbd", "create", "--size=4M", "skerry-picky/by-hand");
  await lab.kubectlOk(["delete", "volume", "picky"]);
  await lab.client.delete(Pool, pool);
  await expect.poll(() => lab.kubectlOk(["get", "pool", "picky", "-o", "wide"])).toMatch(/Deleting.*such as by-hand/);
  await lab.exec("rbd", "rm", "skerry-picky/by-hand");
  await wait.gone(Pool, "picky");
  expect(await cephPool("picky")).toBeUndefined();
});
