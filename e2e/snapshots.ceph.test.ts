import { randomBytes } from "node:crypto";
import { readdir, readFile, truncate, writeFile } from "node:fs/promises";
import { join } from "node:path";
import { PassThrough } from "node:stream";
import { buffer, text } from "node:stream/consumers";
import { afterAll, beforeAll, describe, expect, onTestFinished, test } from "vitest";
import { findCondition, isReady, verdictOf } from "../resources/definition/conditions.ts";
import { Node } from "../resources/node.ts";
import { cephPoolName, Pool } from "../resources/pool.ts";
import { ROLLBACK, Snapshot } from "../resources/snapshot.ts";
import { Mi } from "../resources/values/size.ts";
import { Volume } from "../resources/volume.ts";
import { AWAITING_CONTENT, MOVE_PENDING } from "../resources/volume-copies.ts";
import { pathOf } from "../runtime/client.ts";
import { minutes } from "../runtime/clock.ts";
import { unlessMissing } from "../runtime/files.ts";
import { run } from "../runtime/process.ts";
import { clearNamespace, createNamespace, EMPTY, Guest } from "./support/guests.ts";
import { sharedCephLab, type TestLab, type TestNode } from "./support/lab.ts";
import { trapRbd } from "./support/rbd-trap.ts";
import { scratchDir } from "./support/scratch.ts";
import { Storage } from "./support/snapshots.ts";

const namespace = "snapshots";
let lab: TestLab;
let storage: Storage;
let before: string[];

/** All that the pools hold, but for Images. */
async function holdings(): Promise<string[]> {
  const folders = await Promise.all(
    lab.nodes.flatMap(({ dataDir }) =>
      ["pools/local", "incoming", "still"].map((folder) => unlessMissing(readdir(join(dataDir, "agent", folder)))),
    ),
  );
  const pool = cephPoolName("default");
  const images = await lab.exec("sh", "-c", `rbd ls ${pool}; rbd trash ls --all ${pool}`);
  return [...folders.flatMap((names) => names ?? []), ...images.split("\n")].filter((name) => !/image|^$/.test(name));
}

beforeAll(async () => {
  lab = await sharedCephLab();
  storage = new Storage(lab, namespace);
  before = await holdings();
  await createNamespace(lab.client, namespace);
});
afterAll(async () => {
  if ((await lab.kubectl(["get", "namespace", namespace])).code === 0) await clearNamespace(lab, namespace);
});

const skerry = (...args: string[]) => storage.kubectl("skerry", ...args);
const nodeOf = async (guest: Guest) => lab.node((await guest.get()).status.nodeName ?? "");
const same = (a: Buffer, b: Buffer) => expect(a.equals(b), "the same bytes").toBe(true);

/** An agent that has started again may report on its work before it has said where it listens now. */
const answers = ({ name }: TestNode) =>
  expect
    .poll(async () => text(await lab.client.send({ method: "GET", path: pathOf(Node, { name }, "metrics") })))
    .toContain("skerry_");

async function setState(guest: Guest, state: "Running" | "Stopped"): Promise<void> {
  await guest.change({ state });
  await guest.ready();
}

async function fileWith(content: Buffer): Promise<string> {
  const file = join(await scratchDir(), "disk");
  await writeFile(file, content);
  return file;
}

/**
 * Makes the guest agent stop just before it freezes. The first press of the power button restarts the guest agent with
 * that hook, which a command that runs through it could not do and still be answered. The second lets it go on.
 */
const HOOK = `
cat >/hook <<'END'
#!/bin/sh
[ $1 = freeze -a -e /run/armed ] || exit 0
rm /run/armed; echo about to freeze >/dev/ttyS0
until [ -e /run/go ]; do sleep 0.1; done
END
cat >/etc/acpi/PWRF/00000080 <<'END'
#!/bin/sh
[ ! -e /run/hooked ] || exec touch /run/go
touch /run/hooked /run/armed; old=$(pidof qemu-ga); kill $old
while [ -e /proc/$old ]; do sleep 0.1; done; echo hooked >/dev/ttyS0
END
chmod +x /hook; mkdir -p /etc/qemu; printf '[general]\\nfsfreeze-hook=/hook\\n' >/etc/qemu/qemu-ga.conf`;

/** Writes a rising number to one raw disk and then to the other. */
const COUNT = `setsid sh -c 'n=0; until [ -e /run/enough ]; do n=$((n+1)); for d in c d; do
  printf "%09d" $n | dd of=/dev/vd$d bs=512 conv=sync oflag=direct; done; touch /run/counted; sleep 0.02; done' >/dev/null 2>&1 &
until [ -e /run/counted ]; do sleep 0.1; done`;

describe.each([
  ["a Local pool", "local", "default"],
  ["a Ceph pool", "default", "local"],
])("in %s", (_, pool, otherPool) => {
  const vm = `in-${pool}`;
  const disks = (dataPool = pool) => [
    { name: "root", image: "tiny", pool },
    { name: "data", size: "8Mi", pool: dataPool },
    { name: "c", size: "1Mi", pool },
    { name: "d", size: "1Mi", pool },
  ];
  const first = `${vm}-first`;
  let guest: Guest;

  /** What a file on the data disk holds, by a reader that knows nothing of Skerry. */
  const noteIn = async (disk: Buffer) => run("debugfs", ["-R", "cat /note", await fileWith(disk)]);

  beforeAll(async () => {
    guest = new Guest(lab, namespace, vm);
    await guest.create({ memory: "128Mi", interfaces: [], lifecycle: { gracePeriod: "0s" }, disks: disks() });
    await guest.ready();
  });

  test("a Snapshot shows all of a running VM's disks at one instant, with what the guest had not yet written out", async () => {
    await guest.sh(`mke2fs /dev/vdb; mkdir -p /mnt; mount -t ext4 /dev/vdb /mnt; ${COUNT}; printf old >/mnt/note`);
    expect(await skerry("snapshot", `vm/${vm}`, first)).toBe(`snapshot.skerry.dev/${first} taken (Frozen)`);
    await guest.sh("touch /run/enough; printf new >/mnt/note; sync");

    const part = (disk: string) => storage.download(`snapshot/${first}`, "--volume", `${vm}.${disk}`);
    const [data, ...raw] = await Promise.all([part("data"), part("c"), part("d")]);
    expect(await noteIn(data)).toBe("old");
    const [c = 0, d = 0] = raw.map((disk) => Number(disk.toString("latin1", 0, 9)));
    expect(d).toBeGreaterThan(0);
    expect([0, 1]).toContain(c - d);
  });

  test("a guest is thawed, and its Snapshot taken, after the agent was killed during the freeze", async () => {
    const node = await nodeOf(guest);
    const serial = () => readFile(join(node.dataDir, "agent/logs", `${uuid}.log`), "utf8");
    const { uuid } = (await guest.get()).status;
    // libvirt presses no button while it waits for the guest agent.
    const pressButton = () => node.virsh("qemu-monitor-command", guest.domain, "--hmp", "system_powerdown");
    await guest.sh(HOOK);
    await pressButton();
    await expect.poll(serial).toContain("hooked");
    await guest.sh("true");
    onTestFinished(() => node.fault("heal"));

    await storage.createSnapshot(`${vm}-killed`, { virtualMachine: vm });
    await expect.poll(serial, { interval: 20 }).toContain("about to freeze");
    await node.fault("kill-agent", "--for", "5m");
    await pressButton();
    const status = () => node.virsh("qemu-agent-command", guest.domain, '{"execute":"guest-fsfreeze-status"}');
    await expect.poll(status).toContain("frozen");

    await node.fault("heal");
    await answers(node);
    expect((await storage.snapshot(`${vm}-killed`)).status.consistency).toBe("Frozen");
    expect(await guest.sh("touch /mnt/thawed; sync; cat /mnt/note")).toBe("new");
  });

  test("clones hold what their sources held, in either pool, also of a Volume that a guest writes to", async () => {
    const snapshot = { name: first, volume: `${vm}.data` };
    await Promise.all([
      storage.createVolume(`${vm}-near`, { pool, size: "12Mi", source: { snapshot } }),
      storage.createVolume(`${vm}-far`, { pool: otherPool, source: { snapshot } }),
      storage.createVolume(`${vm}-live`, { pool, source: { volume: `${vm}.data` } }),
      storage.createVolume(`${vm}-vague`, { pool, source: { snapshot: { name: first } } }),
    ]);
    const made = await Promise.all(["near", "far", "live"].map((name) => storage.volume(`${vm}-${name}`)));
    expect(made.map(({ status }) => `${status.pool} ${status.size}`)).toEqual([
      `${pool} 12Mi`,
      `${otherPool} 8Mi`,
      `${pool} 8Mi`,
    ]);
    const vague = await storage.volume(`${vm}-vague`, (volume) => verdictOf(volume).state === "Stalled");
    expect(verdictOf(vague).message).toContain(`${vm}.root, ${vm}.data`);
    await lab.client.delete(Volume, vague.metadata);
  });

  test("a rollback is refused while the VM runs, and does not strike when it stops", async () => {
    await expect(skerry("rollback", first)).rejects.toThrow(`Stop it first: kubectl skerry stop ${vm}`);
    await setState(guest, "Stopped");
    expect((await storage.snapshot(first)).status.rollback?.phase).toBe("Refused");
    expect((await storage.volume(`${vm}.data`)).status.request).toBeUndefined();
  });

  test("a VM that has moved to another node is rolled back, and starts only when all of its disks are", async () => {
    if (lab.nodes.length > 1) await guest.plugin("migrate");
    const node = await nodeOf(guest);

    onTestFinished(() => node.fault("heal"));
    await node.fault("kill-agent", "--for", "5m");
    const { metadata } = await storage.snapshot(first);
    await lab.client.patch(Snapshot, metadata, { metadata: { annotations: { [ROLLBACK]: `${metadata.uid}/2` } } });
    await storage.snapshot(first, ({ status }) => status.rollback?.number === 2);
    await guest.change({ state: "Running" });
    expect(await guest.held("RollingBack")).toContain(`is being rolled back to Snapshot ${first}`);

    await node.fault("heal");
    await answers(node);
    await guest.ready();
    expect(await guest.sh("mkdir -p /mnt; mount -t ext4 /dev/vdb /mnt; cat /mnt/note")).toBe("old");
    expect((await storage.snapshot(first)).status.rollback).toMatchObject({ number: 2, phase: "Succeeded" });
  });

  test("an inline disk moves to the other pool once its VM is stopped, and back", async () => {
    await guest.sh("printf moved >/mnt/note; sync");
    const old = await storage.volume(`${vm}.data`);
    await guest.change({ disks: disks(otherPool) });
    const held = await storage.volume(`${vm}.data`, (volume) => findCondition(volume, MOVE_PENDING)?.status === "True");
    expect(held.status).toMatchObject({ pool, path: old.status.path });

    const settledIn = (name: string) =>
      storage.volume(
        `${vm}.data`,
        (volume) => isReady(volume) && volume.status.pool === name && !volume.status.oldCopy,
      );
    await setState(guest, "Stopped");
    expect((await settledIn(otherPool)).status.portable).toBe(otherPool === "default" || undefined);
    await guest.change({ disks: disks() });
    await settledIn(pool);
    expect(await noteIn(await storage.download(`volume/${vm}.data`))).toBe("moved");
  });

  test("Snapshots outlive their VM, and clones their sources", async () => {
    await guest.destroy();
    expect(await noteIn(await storage.download(`snapshot/${vm}-killed`, "--volume", `${vm}.data`))).toBe("new");
    await storage.kubectl("delete", "snapshot", first, `${vm}-killed`);
    const notes = ["near", "far", "live"].map(async (name) => noteIn(await storage.download(`volume/${vm}-${name}`)));
    expect(await Promise.all(notes)).toEqual(["old", "old", "new"]);
  });

  test("an upload that is cut off, cut short or names another file makes no disk, and a raw one comes back to the byte", async () => {
    const name = `${vm}-sent`;
    const dir = await scratchDir();
    const [secret, overlay, short] = [join(dir, "secret"), join(dir, "overlay"), join(dir, "short")];
    await writeFile(secret, randomBytes(2 * Mi));
    await run("qemu-img", ["create", "-f", "qcow2", "-F", "raw", "-b", secret, overlay]);
    await run("qemu-img", ["convert", "-O", "qcow2", secret, short]);
    await truncate(short, Mi);
    const upload = (file: string, ...flags: string[]) =>
      skerry("upload", `volume/${name}`, file, "--pool", pool, ...flags);
    await expect(upload(overlay)).rejects.toThrow("depends on another file");
    await expect(upload(short)).rejects.toThrow("damaged or cut short");

    const because = (reason: string) => storage.volume(name, (volume) => verdictOf(volume).reason === reason);
    await because(AWAITING_CONTENT);
    const body = new PassThrough();
    body.write(randomBytes(Mi));
    const path = pathOf(Volume, storage.named(name), "content");
    const sent = lab.client.send({ method: "PUT", path, headers: { "content-length": `${2 * Mi}` }, body });
    await because("Uploading");
    body.destroy(new Error("cut"));
    await expect(sent).rejects.toThrow();
    expect((await because(AWAITING_CONTENT)).status.path).toBeUndefined();

    // A guest can write such a header to its own disk.
    await truncate(overlay, 2 * Mi);
    await upload(overlay, "--raw");
    same(await storage.download(`volume/${name}`), await readFile(overlay));
    await expect(upload(secret)).rejects.toThrow("never replaces data");

    await run("qemu-img", ["convert", "-O", "vmdk", "-o", "subformat=streamOptimized", secret, short]);
    await skerry("upload", `volume/${name}-vmdk`, short, "--pool", pool);
    same(await storage.download(`volume/${name}-vmdk`), await readFile(secret));
  });
});

test("in a Local pool, an agent resumes from each step of taking and of deleting a Snapshot", async () => {
  const content = randomBytes(Mi);
  await skerry("upload", "volume/steps", await fileWith(content), "--pool", "local");
  const node = lab.node((await storage.volume("steps")).status.nodeName ?? "");
  async function take(name: string): Promise<string> {
    await storage.createSnapshot(name, { volume: "steps" });
    return (await storage.snapshot(name)).status.volumes?.[0]?.path ?? "";
  }
  const [, draft, , gone] = await Promise.all([
    take("unrecorded"),
    take("half-made"),
    take("released"),
    take("half-gone"),
  ]);

  onTestFinished(() => node.fault("heal"));
  await node.fault("kill-agent", "--for", "5m");
  // The states that a kill leaves between the work and its record.
  for (const name of ["unrecorded", "half-made"]) {
    const snapshot = await storage.snapshot(name);
    const { takenAt: _, ...status } = snapshot.status;
    await lab.client.updateStatus(Snapshot, { ...snapshot, status });
  }
  await node.exec("sh", "-ec", 'head -c 1000 "$0" >"$0.draft"; rm "$0" "$1"', draft, gone);
  for (const name of ["released", "half-gone"]) await lab.client.delete(Snapshot, storage.named(name));
  await storage.createSnapshot("planned", { volume: "steps" });
  await node.fault("heal");
  await answers(node);

  for (const name of ["unrecorded", "half-made", "planned"]) {
    const { metadata, status } = await storage.snapshot(name, (one) => !!one.status.takenAt);
    expect(status.consistency).toBe("Offline");
    same(await buffer(await lab.client.send({ method: "GET", path: pathOf(Snapshot, metadata, "download") })), content);
  }
  await storage.kubectl("delete", "snapshot", "released", "half-gone", "--ignore-not-found");
});

test(
  "in a Ceph pool, an agent that is killed at each step of a Snapshot's life resumes, and so does its guest",
  async () => {
    const content = randomBytes(Mi);
    await skerry("upload", "volume/struck", await fileWith(content));
    const node = lab.node((await storage.volume("struck")).status.nodeName ?? "");
    const guest = new Guest(lab, namespace, "struck");
    const disks = [
      { name: "a", volume: "struck" },
      { name: "b", size: "1Mi" },
    ];
    await guest.create({ ...EMPTY, disks, placement: { nodes: [node.name] } });
    await guest.ready();
    const trap = await trapRbd(node);
    await trap.killAfter("snap create", "clone", "flatten", "image-meta set", "snap rm");

    await storage.createSnapshot("struck", { virtualMachine: "struck" });
    const [part] = (await storage.snapshot("struck")).status.volumes ?? [];
    expect(await node.virsh("domstate", guest.domain)).toBe("running");
    const snapshots = async () => JSON.parse(await node.exec("rbd", "snap", "ls", "--format=json", part?.source ?? ""));
    expect(await snapshots()).toHaveLength(1);

    await node.virsh(
      "qemu-monitor-command",
      guest.domain,
      "--hmp",
      'qemu-io -d /machine/peripheral/virtio-disk0/virtio-backend "write 0 4k"',
    );
    await setState(guest, "Stopped");
    await skerry("rollback", "struck");
    await trap.sprung();
    await trap.killAfter("snap rm");
    await storage.kubectl("delete", "snapshot", "struck");
    await trap.sprung();
    await answers(node);
    same(await storage.download("volume/struck"), content);
  },
  minutes(10),
);

test("a UEFI guest without an agent gets a crash-consistent Snapshot of disks in both pools, and runs on", async () => {
  const guest = new Guest(lab, namespace, "mixed");
  const disks = [
    { name: "a", size: "1Mi", pool: "local" },
    { name: "b", size: "1Mi", pool: "default" },
  ];
  await guest.create({ ...EMPTY, memory: "64Mi", firmware: "efi", disks });
  await guest.ready();
  await storage.createSnapshot("mixed", { virtualMachine: "mixed" });
  const snapshot = await storage.snapshot("mixed");
  expect(snapshot.status.consistency).toBe("Crash");
  expect(verdictOf(snapshot).message).toContain("no guest agent answered");
  expect(await (await nodeOf(guest)).virsh("domstate", guest.domain)).toBe("running");

  // The variables follow the first disk to Ceph, and are rolled back there.
  await guest.change({ state: "Stopped", disks: disks.map((disk) => ({ ...disk, pool: "default" })) });
  for (const name of ["a", "efi.vars"])
    await storage.volume(`mixed.${name}`, (one) => isReady(one) && !!one.status.portable);
  expect(await skerry("rollback", "mixed")).toBe("snapshot.skerry.dev/mixed rolled back");
  await setState(guest, "Running");
  await guest.destroy();
});

test("nothing is left in any pool when the namespace is gone", async () => {
  await clearNamespace(lab, namespace);
  // Two clones that go at once can leave their parent to the primary's next sweep, which any change to the Pool begins.
  await lab.client.patch(Pool, { name: "default" }, { metadata: { annotations: { swept: new Date().toISOString() } } });
  await expect.poll(async () => (await holdings()).filter((name) => !before.includes(name))).toEqual([]);
});
