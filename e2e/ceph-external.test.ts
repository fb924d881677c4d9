import { expect, onTestFinished, test } from "vitest";
import { CLUSTER_NAME, Cluster } from "../resources/cluster.ts";
import { SYSTEM_NAMESPACE } from "../resources/core/namespace.ts";
import { Secret } from "../resources/core/secret.ts";
import { findCondition, isReady } from "../resources/definition/conditions.ts";
import { Pool } from "../resources/pool.ts";
import { Volume } from "../resources/volume.ts";
import { waitFor } from "../runtime/wait.ts";
import { theCluster, waitsIn } from "./support/ceph.ts";
import { skerry } from "./support/command.ts";
import { startLab } from "./support/lab.ts";
import { scratchDir } from "./support/scratch.ts";

const THEIRS = "ceph --conf /run/theirs/conf";

/** A Ceph of one monitor, manager and OSD that Skerry has no part in, with a pool that has a name like one of Skerry's. */
const FOUND_CEPH = `mkdir -p /run/theirs/mon /run/theirs/osd /run/ceph /var/log/ceph; cd /run/theirs; uuid=$(cat /proc/sys/kernel/random/uuid)
cat >conf <<END
[global]
fsid = $uuid
mon_host = $0
public_addr = $0
keyring = /run/theirs/keyring
mon_data = /run/theirs/mon
osd_data = /run/theirs/osd
osd_objectstore = memstore
osd_pool_default_size = 1
osd_pool_default_pg_num = 8
paxos_propose_interval = 0.1
mgr_stats_period = 1
mgr_initial_modules = ""
END
ceph-authtool -C keyring -g -n mon.
for name in client.admin mgr.x; do ceph-authtool keyring -g -n $name --cap mon 'allow *' --cap mgr 'allow *' --cap osd 'allow *'; done
ceph-mon --conf conf --id a --mkfs; ceph-mon --conf /run/theirs/conf --id a; ceph-mgr --conf /run/theirs/conf --id x
${THEIRS} osd new $uuid
${THEIRS} auth get-or-create osd.0 mon 'allow profile osd' mgr 'allow profile osd' osd 'allow *' >osd/keyring
osd="ceph-osd --conf /run/theirs/conf --id 0 --keyring /run/theirs/osd/keyring"
$osd --mkfs --osd-uuid $uuid; $osd
${THEIRS} osd pool create skerry-taken 1`;

test("an external Ceph gives Volumes a pool, and what is there already is left alone", async () => {
  const dir = await scratchDir();
  onTestFinished(async () => void (await skerry("lab", "down", "--dir", dir)));
  const lab = await startLab(dir);
  const wait = waitsIn(lab);
  const theirs = (command: string) => lab.exec("sh", "-c", `${THEIRS} ${command}`);
  await lab.exec("sh", "-ec", `exec >/dev/null 2>/run/theirs.log </dev/null; ${FOUND_CEPH}`, lab.address);

  const spec = { type: "Ceph", replicas: 1 } as const;
  for (const name of ["far", "taken"]) await lab.client.create(Pool, { metadata: { name }, spec });
  expect(await wait.says(Pool, "far", "NoCeph")).toContain("spec.ceph");
  const secret = { namespace: SYSTEM_NAMESPACE, name: "their-key" };
  const external = { monitors: [{ address: lab.address }], secretName: secret.name };
  await lab.client.patch(Cluster, theCluster, { spec: { ceph: { external } } });
  expect(await wait.says(Cluster, CLUSTER_NAME, "CephNodeProblem")).toContain("no Secret skerry-system/their-key");
  await lab.client.create(Secret, { metadata: secret, stringData: { key: await theirs("auth get-key mgr.x") } });
  expect(await wait.says(Pool, "far", "CephUnreachable")).toContain("refuses the key of client.admin");
  await lab.client.patch(Secret, secret, { stringData: { key: await theirs("auth get-key client.admin") } });

  const volume = { namespace: "default", name: "far" };
  await lab.client.create(Volume, { metadata: volume, spec: { pool: "far", size: "4Mi" } });
  const { path } = (await waitFor(lab.client, Volume, volume, isReady)).status;
  expect(await lab.exec("rbd", "--conf", "/run/theirs/conf", "info", `${path}`)).toContain("size 4 MiB");
  expect(findCondition(await wait.ready(Pool, "far"), "Redundant")).toMatchObject({ reason: "NoRedundancy" });
  expect((await lab.client.get(Cluster, theCluster)).status.ceph?.fsid).toBe(await theirs("fsid"));

  expect(await wait.says(Pool, "taken", "CephProblem")).toContain("that this Pool did not make");
  await lab.kubectlOk(["delete", "pool", "taken"]);
  expect(await theirs("osd pool ls")).toContain("skerry-taken");
  expect(await theirs("auth ls")).toMatch(
    /client\.skerry\.\w+\.n1\n.*\n.*\[mon\] profile rbd\n.*\[osd\] profile rbd pool=skerry-far\n/,
  );
  expect(await theirs("config dump")).not.toContain("heartbeat");
  await expect(lab.client.patch(Cluster, theCluster, { spec: { ceph: null } })).rejects.toThrow("cannot change");
});
