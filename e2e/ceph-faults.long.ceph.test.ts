import { rm } from "node:fs/promises";
import { join } from "node:path";
import { afterAll, beforeAll, expect, onTestFinished, test } from "vitest";
import { cephPaths } from "../agent/ceph/config.ts";
import { waitOut } from "../lab/wait.ts";
import { osdSecret } from "../resources/ceph.ts";
import { CLUSTER_NAME, Cluster } from "../resources/cluster.ts";
import { Secret } from "../resources/core/secret.ts";
import { isReady, verdictOf } from "../resources/definition/conditions.ts";
import { Node } from "../resources/node.ts";
import { OSD } from "../resources/osd.ts";
import { Pool } from "../resources/pool.ts";
import { minutes } from "../runtime/clock.ts";
import { CEPH_PATHS, ceph, signalDaemon, theCluster, waitsIn } from "./support/ceph.ts";
import { clearNamespace, createNamespace, Guest, TINY } from "./support/guests.ts";
import { sharedCephLab, type TestLab, type TestNode } from "./support/lab.ts";

// These tests build on each other: one guest writes through all of them, and they leave the lab as they found it.

const namespace = "ceph-faults";
const timeout = minutes(10);

let lab: TestLab;
let wait: ReturnType<typeof waitsIn>;
let guest: Guest;
/** The node whose OSD is replaced. It is the steward, so that killing its agent cuts both sides of the work short. */
let node: TestNode;

const disk = (role: "disk" | "spare", of = node) => `/dev/disk/by-id/lab-${of.name}-${role}`;
const createOsd = (name: string, device: string, of = node) =>
  lab.client.create(OSD, { metadata: { name }, spec: { nodeName: of.name, device } });

/** Block N is in the Nth of the disk's 64 objects, in turn, so the writes reach most placement groups. */
const BLOCK = "bs=4096 count=1 $place=$((n % 64 * 1024 + n / 64))";
const written = async () => Number(await guest.sh("cat /written"));

async function startWriting(): Promise<void> {
  const write = `echo "block $n" | dd of=/dev/vdb ${BLOCK.replace("$place", "seek")} conv=sync,fsync`;
  const loop = `while ${write}; do echo $n >/next; mv /next /written; n=$((n + 1)); sleep 0.5; done; touch /failed`;
  await guest.sh(`n=0; echo -1 >/written; (${loop}) >/dev/null 2>&1 </dev/null &`);
}

async function expectProgress(): Promise<void> {
  const before = await written();
  await expect.poll(written).toBeGreaterThan(before + 1);
  await guest.sh("test ! -e /failed");
}

async function expectBlocks(last: number): Promise<void> {
  const read = `for object in $(seq 0 63); do dd if=/dev/vdb bs=4096 skip=$((object * 1024)) count=${(last >> 6) + 1}; done`;
  const found = await guest.sh(`echo 3 >/proc/sys/vm/drop_caches; ${read} 2>/dev/null | tr -d '\\0'`);
  expect(found.split("\n")).toEqual(expect.arrayContaining(Array.from({ length: last + 1 }, (_, n) => `block ${n}`)));
}

/** Waits until every placement group has its three copies, and checks that Ceph has the declared OSDs and no others. */
async function expectWhole(): Promise<void> {
  const { items } = await lab.client.list(OSD);
  const ids = items.map(({ status }) => status.ceph?.id).sort();
  const placings = async () => {
    const { pg_stats } = await ceph<{ pg_stats: { state: string; acting: number[] }[] }>(
      lab,
      "pg",
      "dump",
      "pgs_brief",
    );
    return [...new Set(pg_stats.map(({ state, acting }) => `${state.includes("active+clean")} ${acting.sort()}`))];
  };
  await expect.poll(placings, { timeout, interval: 1000 }).toEqual([`true ${ids}`]);
  const { auth_dump } = await ceph<{ auth_dump: { entity: string }[] }>(lab, "auth", "ls");
  expect(auth_dump.map(({ entity }) => entity).filter((name) => name.startsWith("osd."))).toEqual(
    ids.map((id) => `osd.${id}`),
  );
  expect(await ceph(lab, "osd", "ls")).toEqual(ids);
}

/** Kills the agent as soon as each call of a program that has this argument has ended, `times` times in all. */
async function killAfter(program: string, argument: string, times: number): Promise<() => Promise<void>> {
  const folder = `/run/trap-${program}`;
  const script = `#!/bin/sh
case "$*" in *${argument}*) ;; *) exec ${folder}/${program} "$@" ;; esac
${folder}/${program} "$@" || exit
for shot in ${folder}/shot*; do rm $shot 2>/dev/null && kill -KILL $PPID; break; done`;
  const install = `mkdir ${folder}; mount -t tmpfs trap ${folder}; cd ${folder}; touch ${program} $(seq -f shot%g ${times})
    mount --bind /usr/bin/${program} ${program}; printf %s "$0" >script; chmod +x script; mount --bind script /usr/bin/${program}`;
  await node.exec("sh", "-ec", install, script);
  onTestFinished(
    async () => void (await node.exec("sh", "-ec", `umount -l /usr/bin/${program} ${folder}; rmdir ${folder}`)),
  );
  return async () => expect(await node.exec("ls", folder)).not.toContain("shot");
}

/** Kills the agent each time that one of these OSDs is seen to have come a step further, until `done`. */
async function killAtEachStep(names: string[], done: (osds: (OSD | undefined)[]) => boolean): Promise<void> {
  const seen = new Set<string>();
  await waitOut(timeout, async () => {
    const osds = await Promise.all(names.map((name) => lab.client.find(OSD, { name })));
    if (done(osds)) return undefined;
    const step = JSON.stringify(
      osds.map((osd) => [
        osd?.status.disk?.state,
        osd?.status.ceph?.id,
        osd?.status.ceph?.up,
        osd?.status.ceph?.removal,
      ]),
    );
    if (!seen.has(step)) await node.kill("agent");
    seen.add(step);
    return `${osds.map((osd) => osd && verdictOf(osd).message)}`;
  });
}

beforeAll(async () => {
  lab = await sharedCephLab();
  wait = waitsIn(lab);
  node = lab.node(`${(await lab.client.get(Cluster, theCluster)).status.cephSetup?.steward}`);
  await createNamespace(lab.client, namespace);
  const disks = [...(TINY.disks ?? []), { name: "data", size: "256Mi" }];
  guest = await new Guest(lab, namespace, "writer").create({ ...TINY, disks, placement: { nodes: ["n1"] } });
  await guest.ready();
  await startWriting();
});
afterAll(() => clearNamespace(lab, namespace));

test("a guest keeps writing while an OSD's disk dies, is replaced and is refilled", { timeout }, async () => {
  const [dead, fresh] = [`${node.name}-disk`, `${node.name}-spare`];
  const { uid } = (await lab.client.get(OSD, { name: dead })).metadata;
  await expectProgress();
  await node.exec("dd", "if=/dev/urandom", `of=${disk("disk")}`, "bs=4096", "count=1", "conv=fsync");
  await signalDaemon(node, `osd-${uid}`, "KILL");
  expect(await wait.says(OSD, dead, "DiskFailed")).toContain("no longer holds this OSD");
  await wait.until(Pool, "default", (pool) => isReady(pool) && verdictOf(pool).message.includes("lack a copy"));
  await expectProgress();

  await lab.client.delete(OSD, { name: dead });
  await wait.gone(OSD, dead);
  await createOsd(fresh, disk("spare"));
  await wait.ready(OSD, fresh);
  await expectWhole();
  await expectProgress();
  await expectBlocks(await written());
});

test("a deletion is held until the data has somewhere to go, a used disk is refused until it may be wiped, and an agent that is killed at each step of both leaks nothing", {
  timeout,
}, async () => {
  const [old, fresh] = [`${node.name}-spare`, `${node.name}-disk`];
  const { uid } = (await lab.client.get(OSD, { name: old })).metadata;
  await lab.client.delete(OSD, { name: old });
  expect(await wait.says(OSD, old, "DeletionHeld")).toContain("Pool default needs OSDs on 3 of the nodes");

  const checksum = () => node.exec("sh", "-c", `head -c 4M ${disk("disk")} | sha256sum`);
  const before = await checksum();
  await createOsd(fresh, disk("disk"));
  expect(await wait.says(OSD, fresh, "DiskRefused")).toContain("set spec.wipe");
  expect(await checksum()).toBe(before);

  const traps = [await killAfter("ceph-osd", "--mkfs", 1), await killAfter("dd", "seek=1", 1)];
  await lab.client.patch(OSD, { name: fresh }, { spec: { wipe: true } });
  await killAtEachStep([old, fresh], ([left]) => !left);
  for (const expectSprung of traps) await expectSprung();

  await wait.ready(OSD, fresh);
  await expectWhole();
  await expectProgress();
  expect(await node.exec("sh", "-c", `find ${CEPH_PATHS.root} -name '*${uid}*'; pgrep -cx ceph-osd`)).toBe("1");
  await expect.poll(() => lab.client.find(Secret, osdSecret(uid))).toBeUndefined();
  await wait.until(Node, node.name, ({ status }) => status.disks?.find(({ path }) => path === disk("spare"))?.free);
});

test("after all nodes crash, Ceph and the guest come back unaided with all synced data, even where a monitor's store and an OSD's folder are lost", {
  timeout,
}, async () => {
  const { fsid } = (await lab.client.get(Cluster, theCluster)).status.ceph ?? {};
  const { uid } = (await lab.client.get(OSD, { name: "n2-disk" })).metadata;
  const [boot, last] = [await guest.bootId(), await written()];
  await Promise.all(lab.nodes.map((each) => each.fault("crash")));
  const paths = cephPaths(join(lab.node("n2").dataDir, "agent"));
  for (const lost of [paths.monitor, paths.osd(uid)]) await rm(lost, { recursive: true });
  await lab.healAll();

  await expect.poll(() => guest.bootId().catch(() => boot), { timeout }).not.toBe(boot);
  await expectBlocks(last);
  await startWriting();
  await expectProgress();
  await expect.poll(() => ceph(lab.node("n2"), "status")).toMatchObject({ fsid, quorum: { length: 3 } });
  await expectWhole();
});

test("a dead coordinator takes its monitor, keys and OSD with it, and its successor gets new ones", {
  timeout,
}, async () => {
  const n3 = lab.node("n3");
  const users = async () => JSON.stringify(await ceph(lab, "auth", "ls")).match(/(mgr|client\.skerry\.\w+)\.n3/g);
  expect(await users()).toHaveLength(2);
  await n3.fault("power-cut");
  await wait.says(Node, "n3", "AgentSilent");
  await expect(lab.client.delete(Node, n3)).rejects.toThrow("OSD n3-disk");
  await lab.client.delete(OSD, { name: "n3-disk" });
  await wait.until(OSD, "n3-disk", (osd) => verdictOf(osd).message.includes("some data lacks a copy without it"));
  await expectProgress();

  await lab.kubectlOk(["annotate", "node", "n3", "skerry.dev/abandoned=true"]);
  await lab.client.delete(Node, n3);
  await wait.gone(Node, "n3");
  expect(await ceph(lab, "mon", "dump")).toMatchObject({ mons: [{ name: "n1" }, { name: "n2" }] });
  await expect.poll(users).toBeNull();

  await rm(n3.dataDir, { recursive: true });
  await lab.healAll();
  await createOsd("n3-disk", disk("disk", n3), n3);
  expect(await wait.says(OSD, "n3-disk", "DiskRefused")).toContain("holds a Ceph OSD");
  await lab.client.patch(OSD, { name: "n3-disk" }, { spec: { wipe: true } });
  await wait.ready(OSD, "n3-disk");
  await wait.until(
    Cluster,
    CLUSTER_NAME,
    ({ status }) => status.ceph?.monitors?.filter(({ inQuorum }) => inQuorum).length === 3,
  );
  await expectWhole();
  await expectProgress();
  await expectBlocks(await written());
});
