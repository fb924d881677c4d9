// Guests whose disks are in Ceph. The tests of the first guest run in order, on one boot.

import { readdir } from "node:fs/promises";
import { join } from "node:path";
import { afterAll, beforeAll, describe, expect, onTestFinished, test } from "vitest";
import { elements, parseXml } from "../agent/libvirt/xml.ts";
import { waitOut } from "../lab/wait.ts";
import { CLUSTER_NAME, Cluster } from "../resources/cluster.ts";
import { isReady, verdictOf } from "../resources/definition/conditions.ts";
import { OSD } from "../resources/osd.ts";
import { Pool } from "../resources/pool.ts";
import { VirtualMachine } from "../resources/virtual-machine.ts";
import { VirtualMachineInstance } from "../resources/virtual-machine-instance.ts";
import { Volume } from "../resources/volume.ts";
import { minutes } from "../runtime/clock.ts";
import { waitFor } from "../runtime/wait.ts";
import { ceph, signalDaemon, waitsIn } from "./support/ceph.ts";
import { clearNamespace, createNamespace, EMPTY, Guest, type Spec, TINY } from "./support/guests.ts";
import { sharedCephLab, type TestLab } from "./support/lab.ts";
import { Moves } from "./support/moves.ts";

const namespace = "on-ceph";
const ROOT = { name: "root", image: "tiny" };
const DATA = { name: "data", size: "8Mi" };
let lab: TestLab;
let moves: Moves;

beforeAll(async () => {
  lab = await sharedCephLab();
  moves = new Moves(lab);
  await createNamespace(lab.client, namespace);
});
afterAll(() => clearNamespace(lab, namespace));

const create = (name: string, spec: Spec) => new Guest(lab, namespace, name).create(spec);
const volume = (name: string, done: (volume: Volume) => boolean = isReady) =>
  waitFor(lab.client, Volume, { name, namespace }, done);
const nodeOf = async (guest: Guest) => lab.node((await guest.get()).status.nodeName ?? "");

const everyMonitor = (images: number) => Array(images).fill(lab.nodes.length);

/** For each RBD image of a running guest, how many monitors its QEMU was given. */
async function monitorsOf(guest: Guest): Promise<number[]> {
  const domain = parseXml(await (await nodeOf(guest)).virsh("dumpxml", guest.domain));
  return [...elements(domain, "domain/os/nvram/source"), ...elements(domain, "domain/devices/disk/source")]
    .filter((source) => source["@protocol"] === "rbd")
    .map((source) => elements(source, "host").length);
}

describe("a guest that has booted from Ceph", () => {
  let rover: Guest;
  let bootId: string;
  let written: string;
  const fill = (disk: string) =>
    rover.sh(`until [ -b /dev/${disk} ]; do sleep 0.1; done
      head -c 1048576 /dev/urandom | tee /tmp/written | dd of=/dev/${disk} conv=fsync; md5sum </tmp/written`);
  const read = (disk: string) => rover.sh(`echo 3 >/proc/sys/vm/drop_caches; head -c 1048576 /dev/${disk} | md5sum`);

  beforeAll(async () => {
    rover = await create("rover", TINY);
    await rover.ready();
    bootId = await rover.bootId();
  });
  // Its Volumes go only when Ceph has forgotten the QEMU that is killed below. The other tests need not wait for that.
  afterAll(async () => {
    await rover.change({ lifecycle: { gracePeriod: "0s" } });
    await lab.client.delete(VirtualMachine, rover);
    await waitOut(minutes(2), async () => {
      const { items } = await lab.client.list(VirtualMachineInstance, { namespace });
      return items.length > 0 ? "rover still has an instance" : undefined;
    });
  });

  test("is given a disk with every monitor, which then grows and is limited", async () => {
    await rover.change({ disks: [ROOT, DATA] });
    await rover.ready();
    written = await fill("vdb");
    expect(await monitorsOf(rover)).toEqual(everyMonitor(2));

    await rover.change({ disks: [ROOT, { ...DATA, size: "1Gi", limits: { iops: 900 } }] });
    await expect.poll(() => rover.sh("blockdev --getsize64 /dev/vdb")).toBe(`${2 ** 30}`);
    const node = await nodeOf(rover);
    await expect.poll(() => node.virsh("blkdeviotune", rover.domain, "vdb")).toMatch(/total_iops_sec *: 900/);
  });

  test("moves with no copy of its disks, and a move that is given up deletes none", async () => {
    const { path } = (await volume("rover.data")).status;
    const doomed = await moves.copying(await moves.begin(rover, { bandwidth: "1Mi" }));
    await rover.plugin("migrate", "--cancel");
    expect((await moves.finished(doomed)).status.phase).toBe("Cancelled");

    const { status } = await moves.run(rover);
    expect(status).toMatchObject({
      phase: "Succeeded",
      method: "Live",
      transferred: expect.stringMatching(/^\d{2,3}Mi$/),
    });
    await volume("rover.data", (now) => now.status.nodeName === status.targetNode && now.status.path === path);
    expect([await rover.bootId(), await read("vdb"), await monitorsOf(rover)]).toEqual([
      bootId,
      written,
      everyMonitor(2),
    ]);
    const node = await nodeOf(rover);
    expect(await node.virsh("blkdeviotune", rover.domain, "vdb")).toMatch(/total_iops_sec *: 900/);
  });

  test("takes a Local disk along, and only that", async () => {
    await rover.change({ disks: [ROOT, { ...DATA, size: "1Gi" }, { name: "near", size: "4Mi", pool: "local" }] });
    await rover.ready();
    const near = await fill("vdc");
    const { status } = await moves.run(rover);
    expect(status).toMatchObject({ phase: "Succeeded", transferred: expect.stringMatching(/^\d{2,3}Mi$/) });
    expect([await rover.bootId(), await read("vdb"), await read("vdc")]).toEqual([bootId, written, near]);
    const folders = await Promise.all(lab.nodes.map(({ dataDir }) => readdir(join(dataDir, "agent/pools/local"))));
    expect(folders.map((names) => names.filter((name) => name.startsWith(rover.domain)).length)).toEqual(
      lab.nodes.map(({ name }) => Number(name === status.targetNode)),
    );
  });

  test("can write at once after its QEMU was killed with its disks open", async () => {
    const { run = 0 } = (await rover.get()).status;
    await (await nodeOf(rover)).exec("sh", "-ec", `kill -KILL $(cat /run/libvirt/qemu/${rover.domain}.pid)`);
    await rover.ready(run + 1);
    expect(await read("vdb")).toBe(written);
    expect(await fill("vdb")).toBe(await read("vdb"));
    expect(await lab.exec("rbd", "lock", "ls", (await volume("rover.data")).status.path ?? "")).toBe("");
  });
});

test("a drain moves a guest with UEFI and a CD, one that restarts and one that is off, and no Volume holds the node", async () => {
  await lab.client.create(Volume, { metadata: { name: "named", namespace }, spec: { size: "1Mi" } });
  const here = { ...EMPTY, disks: [DATA], placement: { nodes: ["n3"] } };
  const disks = [{ name: "data", volume: "named" }, { name: "cd", type: "CDROM", image: "tiny" } as const];
  const guests = await Promise.all([
    create("uefi", { ...here, firmware: "efi", memory: "96Mi", disks }),
    create("restarting", { ...here, migration: { method: "Restart" } }),
    create("off", { ...here, state: "Stopped" }),
  ]);
  onTestFinished(async () => {
    await Promise.all(guests.map((guest) => guest.destroy()));
    await lab.kubectlOk(["skerry", "ready", "n3"]);
  });
  for (const guest of guests) await guest.ready().then(() => guest.change({ placement: null }));
  const paths = async () =>
    (await lab.client.list(Volume, { namespace })).items
      .filter(({ metadata }) => !metadata.name.startsWith("rover."))
      .map(({ status }) => status.path);
  const before = await paths();

  await lab.kubectlOk(["skerry", "drain", "n3"]);
  const after = await Promise.all(
    guests.map((guest) => guest.until((vm) => isReady(vm) && vm.status.phase !== "Migrating")),
  );
  expect(after.map(({ status }) => status.phase)).toEqual(["Running", "Running", "Stopped"]);
  expect(after.map(({ status }) => status.nodeName)).not.toContain("n3");
  expect(await lab.node("n3").virsh("list", "--all", "--name")).not.toContain(namespace);
  expect(await paths()).toEqual(before);
  for (const path of before) await lab.exec("rbd", "info", path ?? "");
  expect(await monitorsOf(guests[0])).toEqual(everyMonitor(3));
});

// One loss of the quorum serves all of these, in order, since noticing it and recovering from it take long.
describe("as monitors stall", () => {
  const signal = async (name: "STOP" | "CONT", ...nodes: string[]) =>
    void (await Promise.all(nodes.map((node) => signalDaemon(lab.node(node), "monitor", name))));
  let wait: ReturnType<typeof waitsIn>;
  let guest: Guest;
  let path: string | undefined;

  beforeAll(() => {
    wait = waitsIn(lab);
  });
  afterAll(() => signal("CONT", "n1", "n2"));

  test("a guest starts and moves without the first", async () => {
    await signal("STOP", "n1");
    const isMissed = ({ status: { ceph } }: Cluster) =>
      ceph?.health !== "Unknown" && ceph?.monitors?.find(({ name }) => name === "n1")?.inQuorum === false;
    await wait.until(Cluster, CLUSTER_NAME, isMissed);
    guest = await create("hardy", { ...EMPTY, disks: [DATA] });
    await guest.ready();
    expect((await moves.run(guest)).status.phase).toBe("Succeeded");
    ({ path } = (await volume("hardy.data")).status);
  });

  test("without a quorum only what needs Ceph waits, and the Volume, the Cluster, OSDs and Pools say so", async () => {
    await signal("STOP", "n2");
    // The last monitor lets clients in until its lease has run out.
    const stateOfLast = async () =>
      (await ceph<{ state: string }>(lab.node("n3"), "daemon", "mon.n3", "mon_status")).state;
    await expect.poll(stateOfLast, { interval: 1000 }).toMatch(/probing|electing/);
    await guest.change({ disks: [{ ...DATA, size: "9Mi" }] });
    const near = await create("near", { ...EMPTY, disks: [{ ...DATA, pool: "local" }] });
    await near.ready();
    await volume("hardy.data", (now) => verdictOf(now).message.includes("Ceph did not answer in time"));
    for (const [kind, name] of [
      [Cluster, CLUSTER_NAME],
      [OSD, "n3-disk"],
      [Pool, "default"],
    ] as const) {
      expect(await wait.says<Cluster | OSD | Pool>(kind, name, "CephUnreachable")).toContain("no quorum");
    }
    await lab.client.patch(OSD, { name: "n3-disk" }, { spec: { weight: 0.5 } });
    await lab.client.create(Pool, { metadata: { name: "meanwhile" }, spec: { type: "Local" } });
    await wait.ready(Pool, "meanwhile");
    await lab.client.delete(Pool, { name: "meanwhile" });
    expect(await (await nodeOf(guest)).virsh("domstate", guest.domain)).toBe("running");
  });

  test("what waited is done when they are back", async () => {
    await signal("CONT", "n1", "n2");
    await wait.ready(OSD, "n3-disk");
    const { nodes } = await ceph<{ nodes: { crush_weight?: number }[] }>(lab, "osd", "tree");
    expect(nodes.flatMap(({ crush_weight }) => (crush_weight ? Math.round(crush_weight * 1024) : [])).sort()).toEqual([
      10, 20, 20,
    ]);
    await lab.client.patch(OSD, { name: "n3-disk" }, { spec: { weight: 1 } });
    await wait.ready(OSD, "n3-disk");
    await wait.ready(Pool, "default");
    expect((await volume("hardy.data")).status).toMatchObject({ path, size: "9Mi" });
    await guest.ready();
  });
});
