// Images, Volumes and Pools, and what waits for them.
import { spawn } from "node:child_process";
import { createHash, randomBytes } from "node:crypto";
import { once } from "node:events";
import { readFile, rename, stat, writeFile } from "node:fs/promises";
import { join } from "node:path";
import { afterAll, beforeAll, expect, onTestFinished, test } from "vitest";
import { findCondition, isReady, verdictOf } from "../resources/definition/conditions.ts";
import { Image } from "../resources/image.ts";
import { Network } from "../resources/network.ts";
import { Pool } from "../resources/pool.ts";
import { type DeclaredDisk, RESTART_REQUIRED } from "../resources/virtual-machine.ts";
import { Volume } from "../resources/volume.ts";
import { exists } from "../runtime/files.ts";
import { packageRoot, skerryCommand } from "../runtime/installation.ts";
import { waitFor } from "../runtime/wait.ts";
import { bootableCd, bootSector } from "./support/boot-media.ts";
import { succeed } from "./support/command.ts";
import { clearNamespace, createNamespace, EMPTY, Guest, type Spec, TINY } from "./support/guests.ts";
import { sharedLab, type TestLab } from "./support/lab.ts";
import { scratchDir } from "./support/scratch.ts";

const NAMESPACE = "storage";
const ROOT = { name: "root", image: "tiny" };
let lab: TestLab;

beforeAll(async () => {
  lab = await sharedLab();
  await createNamespace(lab.client, NAMESPACE);
});
afterAll(() => clearNamespace(lab, NAMESPACE));

const sha256 = (content: Uint8Array) => createHash("sha256").update(content).digest("hex");
const named = (name: string) => ({ name, namespace: NAMESPACE });
const readyVolume = (name: string) => waitFor(lab.client, Volume, named(name), isReady);
const fileOf = async (name: string) =>
  ((await readyVolume(name)).status.path ?? "").replace("/var/lib/skerry", lab.dataDir);
const imageSays = async (name: string, reason: string) =>
  verdictOf(await waitFor(lab.client, Image, { name }, (image) => verdictOf(image).reason === reason)).message;
const applyExample = (file: string) =>
  lab.kubectlOk(["apply", "-n", NAMESPACE, "-f", join(packageRoot, "manifests", file)]);

/** Clean-ups run in reverse, so call this before making what uses the objects. */
const deleteAfterwards = (...objects: string[]) =>
  onTestFinished(async () => void (await lab.kubectlOk(["delete", "-n", NAMESPACE, "--ignore-not-found", ...objects])));

function guestNamed(name: string): Guest {
  const guest = new Guest(lab, NAMESPACE, name);
  onTestFinished(() => guest.destroy());
  return guest;
}
const create = (name: string, spec: Spec) => guestNamed(name).create({ ...EMPTY, ...spec });

const FILE_SERVER = `
  const server = http.createServer(({ url, headers }, response) =>
    headers.authorization !== "Basic " + btoa("me:p@ss") ? response.writeHead(401).end() :
    fs.readFile(process.argv[1] + url, (error, content) => response.writeHead(error ? 404 : 200).end(content)));
  server.listen(0, "127.0.0.1", () => console.log(String(server.address().port)));
  process.stdin.resume().on("end", process.exit);`;

/** Serves a new folder on the node's own loopback, behind a password. */
async function serveFolder() {
  const folder = await scratchDir();
  const inNode = ["lab", "exec", "--dir", lab.dir, "n1", "--", process.execPath, "-e", FILE_SERVER, folder];
  const [program = "", ...args] = skerryCommand(...inNode);
  const server = spawn(program, args, { stdio: ["pipe", "pipe", "inherit"] });
  onTestFinished(() => void server.stdin.end());
  const [port] = await once(server.stdout, "data");
  return { folder, url: `http://me:p%40ss@127.0.0.1:${Number(port)}` };
}

/** Makes an Image of a disk that begins with this text. */
async function upload(name: string, text: string): Promise<void> {
  const file = join(await scratchDir(), "disk.raw");
  await writeFile(file, text.padEnd(2 ** 20, "\0"), "latin1");
  await lab.kubectlOk(["skerry", "upload", name, file]);
}

/** Makes the Pool `small` on a filesystem of its own, of 4Mi, and resolves to its folder. */
async function smallPool(): Promise<string> {
  const path = `/run/${NAMESPACE}-small`;
  await lab.exec("sh", "-ec", `mkdir ${path}; mount -t tmpfs -o size=4m small ${path}`);
  onTestFinished(async () => void (await lab.exec("sh", "-ec", `umount ${path}; rmdir ${path}`)));
  deleteAfterwards("pool/small");
  await lab.client.create(Pool, { metadata: { name: "small" }, spec: { type: "Local", path } });
  return path;
}

test("a VM waits for its Pool, Image, Volume and Network, says for which, and starts when the last appears", async () => {
  deleteAfterwards("pool/late", "image/late", "volume/late", "network/late");
  const guest = await create("early", {
    disks: [
      { name: "root", image: "late", pool: "late" },
      { name: "data", volume: "late" },
    ],
    interfaces: [{ network: "late" }],
  });
  expect(await guest.held("PoolNotFound")).toContain("waiting for Pool late");
  await lab.client.create(Pool, { metadata: { name: "late" }, spec: { type: "Local" } });
  expect(await guest.held("ImageNotFound")).toContain("waiting for Image late");
  await upload("late", "late");
  expect(await guest.held("VolumeNotFound")).toContain("waiting for Volume late");
  await lab.client.create(Volume, { metadata: named("late"), spec: { size: "1Mi" } });
  expect(await guest.held("NetworkNotFound")).toContain("waiting for Network late");
  expect((await guest.get()).status.phase).toBe("Pending");
  await lab.client.create(Network, { metadata: { name: "late" }, spec: { ipv4: { cidr: "10.77.0.0/24" } } });
  expect((await guest.ready()).status.interfaces).toMatchObject([{ network: "late", addresses: ["10.77.0.2"] }]);
  expect(await guest.virsh("domstate")).toBe("running");
});

test("an Image is downloaded once its URL answers, and used only once its checksum matches", async () => {
  deleteAfterwards("image/fetched");
  const { folder, url } = await serveFolder();
  const content = randomBytes(2 ** 20);
  const source = { url: `${url}/disk.raw`, sha256: "0".repeat(64) };
  await lab.client.create(Image, { metadata: { name: "fetched" }, spec: { source } });
  const guest = await create("fetcher", { disks: [{ name: "root", image: "fetched" }] });
  expect(await imageSays("fetched", "DownloadFailed")).toMatch(/404.*check spec.source.url/);

  await writeFile(join(folder, "draft"), content);
  await rename(join(folder, "draft"), join(folder, "disk.raw"));
  const message = await imageSays("fetched", "ChecksumMismatch");
  expect(message).toContain(`the file has sha256 ${sha256(content)}`);
  expect(message).toContain("correct whichever is wrong");
  expect(verdictOf(await guest.until((vm) => verdictOf(vm).state === "Stalled")).message).toContain(message);

  await lab.client.patch(Image, { name: "fetched" }, { spec: { source: { sha256: sha256(content) } } });
  await guest.ready();
  await succeed(["qemu-img", "compare", "-U", await fileOf("fetcher.root"), join(folder, "disk.raw")]);
});

test("a qcow2 that names another file is refused", async () => {
  deleteAfterwards("image/overlay");
  const folder = await scratchDir();
  await writeFile(join(folder, "base.raw"), Buffer.alloc(2 ** 20));
  const file = join(folder, "overlay.qcow2");
  await succeed(["qemu-img", "create", "-f", "qcow2", "-F", "raw", "-b", join(folder, "base.raw"), file]);
  expect(await lab.kubectl(["skerry", "upload", "overlay", file])).toMatchObject({
    code: 1,
    stderr: expect.stringContaining("flatten it first"),
  });
});

test("disks share their image's bytes, and outlive a change and the deletion of the Image", async () => {
  deleteAfterwards("image/shared", "volume/one", "volume/two", "volume/three");
  const make = (name: string) =>
    lab.client.create(Volume, { metadata: named(name), spec: { source: { image: "shared" } } });
  const base = async (name: string) => (await stat(join(await fileOf(name), "../base.qcow2"))).ino;
  const start = async (name: string) => {
    const copy = join(await scratchDir(), "copy.raw");
    await succeed(["qemu-img", "convert", "-O", "raw", await fileOf(name), copy]);
    return (await readFile(copy, "latin1")).replace(/\0+$/, "");
  };
  await upload("shared", "first");
  await Promise.all([make("one"), make("two")]);
  expect(await base("one")).toBe(await base("two"));
  await succeed(["qemu-io", "-c", "write -P 0x46 0 1", await fileOf("one")]);

  await lab.kubectlOk(["delete", "image", "shared"]);
  await upload("shared", "second");
  await make("three");
  expect([await start("one"), await start("two"), await start("three")]).toEqual(["First", "first", "second"]);
});

test("deleting a VM deletes its inline disks, and leaves a Volume that it named, with its data", async () => {
  deleteAfterwards("volume/database-data");
  const guest = guestNamed("database");
  await applyExample("database.yaml");
  await guest.ready();
  await guest.sh("printf ZZZZ | dd of=/dev/vdb conv=fsync");
  const [root, data] = [await fileOf("database.root"), await fileOf("database-data")];

  await lab.client.patch(Volume, named("database-data"), { spec: { size: "2Gi" } });
  await expect.poll(() => guest.sh("blockdev --getsize64 /dev/vdb")).toBe(`${2 * 2 ** 30}`);

  await lab.kubectlOk(["delete", "-n", NAMESPACE, "vm", "database"]);
  expect(await lab.client.find(Volume, named("database.root"))).toBeUndefined();
  expect(await exists(join(root, ".."))).toBe(false);
  await succeed(["qemu-io", "-r", "-c", "read -P 0x5a 0 4", data]);
});

test("an inline disk that is taken out of the spec stays, also after its VM has gone", async () => {
  deleteAfterwards("volume/shedding.old");
  const guest = await create("shedding", { disks: [{ name: "old", size: "1Mi" }] });
  await guest.ready();
  const file = await fileOf("shedding.old");
  await guest.change({ disks: [] });
  await guest.ready();
  await guest.destroy();
  expect((await readyVolume("shedding.old")).metadata.ownerReferences ?? []).toEqual([]);
  expect(await exists(file)).toBe(true);
});

test("deleting a VM with --cascade=orphan ends its guest and keeps its inline disks", async () => {
  deleteAfterwards("volume/orphan.data");
  const guest = await create("orphan", { disks: [{ name: "data", size: "1Mi" }] });
  const { instance } = (await guest.ready()).status;
  await lab.kubectlOk(["delete", "-n", NAMESPACE, "vm", "orphan", "--cascade=orphan"]);
  await expect.poll(() => lab.kubectlOk(["get", "-n", NAMESPACE, "vmi"])).not.toContain(instance);
  expect(await lab.virsh("list", "--all", "--name")).not.toContain(guest.domain);
  expect(await exists(await fileOf("orphan.data"))).toBe(true);
});

test("of VMs that are created at once with the same Volume, only one gets it at a time", async () => {
  deleteAfterwards("volume/contested");
  await lab.client.create(Volume, { metadata: named("contested"), spec: { size: "1Mi" } });
  await readyVolume("contested");
  const disks = [{ name: "data", volume: "contested" }];
  const guests = await Promise.all(["a", "b", "c"].map((name) => create(`rival-${name}`, { disks })));
  const settled = await Promise.all(
    guests.map((one) => one.until((vm) => isReady(vm) || verdictOf(vm).reason === "VolumeInUse")),
  );
  const [holder, ...others] = guests.filter((_, index) => settled[index]?.status.phase === "Running");
  if (!holder) throw new Error("no VM has started");
  expect(others).toEqual([]);
  const waiters = guests.filter((one) => one !== holder);
  const rivals = async () => (await lab.virsh("list", "--all", "--name")).match(/\S+_rival-./g);
  expect(await rivals()).toEqual([holder.domain]);

  await holder.change({ state: "Stopped" });
  await holder.ready();
  for (const waiter of waiters) expect(await waiter.held("VolumeInUse")).toContain(`attached to VM ${holder.name}`);
  await holder.change({ state: "Disabled" });
  await expect.poll(rivals).toBeOneOf(waiters.map(({ domain }) => [domain]));
});

test("a running guest gains, loses and hands on disks, with limits that change at once", async () => {
  deleteAfterwards("volume/passed", "volume/plugged.logs", "volume/plugged.scratch");
  await lab.client.create(Volume, { metadata: named("passed"), spec: { size: "1Mi", limits: { iops: 50 } } });
  const [passed, first] = [{ name: "passed", volume: "passed" }, { name: "first", size: "1Mi", bus: "scsi" } as const];
  const scratch = { name: "scratch", size: "2Mi", limits: { bandwidth: "5Mi" } };
  const guest = await create("plugged", { ...TINY, disks: [ROOT, first] });
  await guest.ready();
  const bootId = await guest.bootId();
  const serials = () => guest.sh("for disk in /sys/block/vd*; do echo $(cat $disk/serial); done | sort | xargs");
  const limitsOf = async (volume: string) =>
    (await guest.virsh("blkdeviotune", (await readyVolume(volume)).status.path ?? ""))
      .match(/total_(bytes|iops)_sec *: \d+/g)
      ?.map((line) => Number(line.split(":")[1]));

  await guest.change({ disks: [ROOT, first, passed, scratch, { name: "logs", size: "1Mi", bus: "scsi" }] });
  expect(findCondition(await guest.ready(), RESTART_REQUIRED)?.status).toBe("False");
  await expect.poll(serials).toBe("passed root scratch");
  await expect.poll(() => guest.sh("ls /sys/block | grep -c sd")).toBe("2");
  expect([await limitsOf("passed"), await limitsOf("plugged.scratch")]).toEqual([
    [0, 50],
    [5 * 2 ** 20, 0],
  ]);
  await guest.sh("printf ZZZZ | dd of=/dev/$(grep -l passed /sys/block/vd*/serial | cut -d/ -f4) conv=fsync");

  const heir = await create("heir", { disks: [passed] });
  await heir.held("VolumeInUse");
  await guest.change({ disks: [ROOT, first, { ...scratch, limits: { iops: 70 } }] });
  await heir.ready();
  expect(await serials()).toBe("root scratch");
  await succeed(["qemu-io", "-r", "-U", "-c", "read -P 0x5a 0 4", await fileOf("passed")]);
  await expect.poll(() => limitsOf("plugged.scratch")).toEqual([0, 70]);
  expect(findCondition(await guest.ready(), RESTART_REQUIRED)?.status).toBe("False");
  expect(await guest.bootId()).toBe(bootId);
});

test("a disk that the guest does not let go of is given to no other VM until the run ends", async () => {
  deleteAfterwards("volume/clung");
  await lab.client.create(Volume, { metadata: named("clung"), spec: { size: "1Mi" } });
  const [own, clung] = [
    { name: "own", size: "1Mi" },
    { name: "clung", volume: "clung" },
  ];
  const guest = await create("clinger", { disks: [own, clung] });
  await guest.ready();
  await guest.change({ disks: [own] });
  const heir = await create("patient", { disks: [clung] });
  expect(await guest.held("Unplugging")).toContain("let go of disk clung");
  expect(await heir.held("VolumeInUse")).toContain("attached to VM clinger");
  await guest.plugin("restart");
  await heir.ready();
});

test("the deletion of a Volume waits for the VM that has it", async () => {
  await lab.client.create(Volume, { metadata: named("held"), spec: { size: "1Mi" } });
  const guest = await create("holder", { disks: [{ name: "data", volume: "held" }] });
  await guest.ready();
  const file = await fileOf("held");
  await lab.client.delete(Volume, named("held"));
  await waitFor(lab.client, Volume, named("held"), (volume) =>
    verdictOf(volume).message.includes("attached to VM holder"),
  );
  expect(await exists(file)).toBe(true);
  await guest.destroy();
  await expect.poll(() => exists(file)).toBe(false);
});

test("a pool on another filesystem keeps one copy of an image, for as long as a disk needs it", async () => {
  const path = await smallPool();
  deleteAfterwards("image/copied");
  await upload("copied", "copied");
  const disk = (name: string) => ({ name, image: "copied", pool: "small" });
  const guest = await create("copier", { disks: [disk("a")] });
  await guest.ready();
  await guest.change({ disks: [disk("a"), disk("b")] });
  await guest.plugin("restart");
  const inodes = (await lab.exec("find", path, "-name", "base.qcow2", "-printf", "%i\\n")).split("\n");
  expect(inodes).toEqual([inodes[0], inodes[0]]);
  await guest.destroy();
  expect(await lab.exec("find", path, "-type", "f")).toBe("");
});

test("a Volume grows no further than its pool has space to book, and then does once another has gone", async () => {
  await smallPool();
  deleteAfterwards("volume/growing", "volume/other");
  for (const name of ["growing", "other"]) {
    await lab.client.create(Volume, { metadata: named(name), spec: { pool: "small", size: "4Mi" } });
    await readyVolume(name);
  }
  const realSize = async () => {
    const { path = "" } = (await lab.client.get(Volume, named("growing"))).status;
    return JSON.parse(await lab.exec("qemu-img", "info", "--output=json", path))["virtual-size"];
  };
  await lab.client.patch(Volume, named("growing"), { spec: { size: "6Mi" } });
  await waitFor(lab.client, Volume, named("growing"), (volume) => verdictOf(volume).reason === "WaitingForSpace");
  expect(await realSize()).toBe(4 * 2 ** 20);
  await lab.client.delete(Volume, named("other"));
  await readyVolume("growing");
  expect(await realSize()).toBe(6 * 2 ** 20);
});

test("a disk whose file is missing is not replaced by an empty one, and its VM starts when it is back", async () => {
  const guest = await create("bereft", { state: "Stopped", disks: [{ name: "data", size: "1Mi" }] });
  const file = await fileOf("bereft.data");
  await rename(file, `${file}.away`);
  await guest.change({ state: "Running" });
  await guest.until((vm) => verdictOf(vm).state === "Stalled");
  await waitFor(lab.client, Volume, named("bereft.data"), (volume) => verdictOf(volume).reason === "FileMissing");
  expect(await exists(file)).toBe(false);
  await rename(`${file}.away`, file);
  await guest.ready();
});

test("a guest whose pool is full is paused, and goes on with no write lost once there is room", async () => {
  const path = await smallPool();
  const guest = await create("writer", { ...TINY, disks: [ROOT, { name: "data", size: "1Mi", pool: "small" }] });
  await guest.ready();
  // A paused guest could not answer, so it begins to write only when its disk has grown.
  await guest.sh(`(
    until [ $(blockdev --getsize64 /dev/vdb) = ${2 ** 23} ]; do sleep 0.2; done
    yes | dd of=/dev/vdb bs=1M count=8 iflag=fullblock conv=fsync; echo $? >/tmp/done
  ) >/dev/null 2>&1 &`);
  await guest.change({ disks: [ROOT, { name: "data", size: "8Mi", pool: "small" }] });
  const stuck = await guest.until((vm) => verdictOf(vm).reason === "DiskError");
  expect([stuck.status.phase, verdictOf(stuck).message]).toEqual([
    "Paused",
    expect.stringContaining("Free some space"),
  ]);

  await lab.exec("mount", "-o", "remount,size=16m", path);
  await guest.until(isReady);
  await expect.poll(() => guest.sh("cat /tmp/done")).toBe("0");
  expect(await guest.sh("echo 3 >/proc/sys/vm/drop_caches; sha256sum </dev/vdb")).toContain(
    sha256(Buffer.alloc(2 ** 23, "y\n")),
  );
});

test("a guest sees its CPUs, boots the disk that bootOrder names, and gets a new CD without a restart", async () => {
  deleteAfterwards("image/cd-one", "image/cd-two");
  await Promise.all([upload("cd-one", "one"), upload("cd-two", "two")]);
  const withCd = (image?: string): DeclaredDisk[] => [
    { name: "blank", size: "1Mi" },
    ROOT,
    { name: "cd", type: "CDROM", bus: "scsi", image },
  ];
  const guest = await create("hardware", {
    ...TINY,
    cpus: 2,
    cpu: { model: "Nehalem", topology: { sockets: 2 } },
    interfaces: [{ mac: "02:00:00:AB:CD:01" }, {}],
    disks: withCd("cd-one"),
    bootOrder: ["root"],
  });
  const { interfaces = [] } = (await guest.ready()).status;
  expect(await guest.sh("cat /proc/cpuinfo")).toMatch(/Nehalem.*physical id\s*: 0.*Nehalem.*physical id\s*: 1/s);
  expect(await guest.sh("ls /sys/firmware")).not.toContain("efi");
  expect(await guest.sh("cat /sys/block/vdb/serial")).toBe("root");
  expect(await guest.sh("cat /sys/class/net/eth0/address")).toBe("02:00:00:ab:cd:01");
  await expect.poll(() => guest.sh("ip -4 -o address show eth1")).toContain(` ${interfaces[1]?.addresses[0]}/`);

  const cd = () => guest.sh("head -c 3 /dev/sr0 2>/dev/null || echo none");
  await expect.poll(cd).toBe("one");
  await guest.change({ disks: withCd("cd-two") });
  await expect.poll(cd).toBe("two");
  await guest.change({ disks: withCd() });
  await expect.poll(cd).toBe("none");
  expect((await guest.ready()).status.run).toBe(1);
  const volumes = async () =>
    (await lab.client.list(Volume, { namespace: NAMESPACE })).items.map(({ metadata }) => metadata.name);
  await expect.poll(volumes).not.toContainEqual(expect.stringContaining("hardware.cd"));
});

test("a guest boots from its CD or from its disk, whichever bootOrder has first", async () => {
  deleteAfterwards("image/says-cd", "image/says-disk");
  await Promise.all([upload("says-cd", bootableCd("<cd>")), upload("says-disk", bootSector("<disk>"))]);
  const guest = await create("booter", {
    disks: [
      { name: "disk", image: "says-disk" },
      { name: "cd", type: "CDROM", image: "says-cd" },
    ],
    bootOrder: ["cd", "disk"],
  });
  await guest.ready();
  const booted = async () => (await guest.plugin("logs")).match(/<cd>|<disk>/g);
  await expect.poll(booted).toEqual(["<cd>"]);
  await guest.change({ bootOrder: null });
  await guest.plugin("restart");
  await expect.poll(booted).toEqual(["<cd>", "<disk>"]);
});

test("the example of an installation starts when its CD has been uploaded", async () => {
  deleteAfterwards("image/installer");
  const guest = guestNamed("installer");
  await applyExample("installer.yaml");
  await guest.held("ImageNotFound");
  await upload("installer", "no system");
  await guest.ready();
  expect(await guest.virsh("dumpxml")).toMatch(/pflash.*dev='vda'.*order='1'.*device='cdrom'.*bus='sata'.*order='2'/s);
});

test.each(["virtio", "scsi", "sata"] as const)(
  "a VM starts with the most %s disks and cards, booting by PXE",
  async (bus) => {
    const guest = await create(`full-${bus}`, {
      disks: Array.from({ length: 24 }, (_, index) => ({ name: `d${index}`, size: "1Mi", bus })),
      interfaces: Array(8).fill({}),
      bootOrder: ["network:default"],
    });
    await guest.ready();
    expect((await guest.definition()).devices).toHaveLength(32);
  },
);
