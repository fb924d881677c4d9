// One contract for the drivers of both types of Pool, held against what qemu-img and rbd find.
import { randomBytes, randomUUID } from "node:crypto";
import { mkdtemp, readdir, readFile, rm, writeFile } from "node:fs/promises";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { afterAll, beforeAll, describe, expect, test } from "vitest";
import { type CephAccess, CephClient } from "../agent/ceph/client.ts";
import { cephPaths } from "../agent/ceph/config.ts";
import { CephDriver } from "../agent/storage/ceph-driver.ts";
import { UEFI } from "../agent/storage/firmware.ts";
import { LocalDriver } from "../agent/storage/local-driver.ts";
import type { Content, Disk, PoolDriver } from "../agent/storage/pool-driver.ts";
import { COUNTED_CLONE, FEATURES, Rbd } from "../agent/storage/rbd.ts";
import { clearTrash } from "../agent/storage/rbd-trash.ts";
import { wayInto } from "../lab/exec.ts";
import { Lab } from "../lab/lab.ts";
import { isVerdict } from "../resources/definition/conditions.ts";
import { Image } from "../resources/image.ts";
import { cephPoolName, DEFAULT_POOL } from "../resources/pool.ts";
import { Mi } from "../resources/values/size.ts";
import { Volume } from "../resources/volume.ts";
import { systemClock as clock } from "../runtime/clock.ts";
import { sample } from "../runtime/fixed-view.ts";
import { createLog } from "../runtime/log.ts";
import { type Run, run } from "../runtime/process.ts";
import { sharedCephLab, type TestLab } from "./support/lab.ts";

const POOL = cephPoolName(DEFAULT_POOL);
const bytes = randomBytes(Mi);
const world = { clock, log: createLog("test", "error"), signal: new AbortController().signal };
let lab: TestLab;
let folder: string;
let inNode: Run;
let access: CephAccess;
let image: Content;

beforeAll(async () => {
  lab = await sharedCephLab();
  const way = await wayInto(new Lab(lab.dir), lab.name);
  inNode = (program, args, options) => run("nsenter", [...way, program, ...args], options);
  access = JSON.parse(await readFile(cephPaths(join(lab.dataDir, "agent")).access, "utf8"));
  folder = await mkdtemp(join(tmpdir(), "skerry-test-"));
  const [raw, file] = [join(folder, "image.raw"), join(folder, "image.qcow2")];
  await writeFile(raw, bytes);
  await run("qemu-img", ["convert", "-f", "raw", "-O", "qcow2", raw, file]);
  // The primary removes the import of an Image that does not exist.
  await lab.kubectlOk(["skerry", "upload", "contract", raw]);
  image = { of: "image", image: await lab.client.get(Image, { name: "contract" }), file, bytes: Mi };
});
afterAll(async () => {
  await lab.client.delete(Image, { name: "contract" });
  await rm(folder, { recursive: true, force: true });
});

function cephWorld(granted = access) {
  const ceph = new CephClient(inNode);
  ceph.grant(granted);
  return { ...world, ceph, run: inNode };
}

const guests = { userOf: async () => undefined, grow: async () => false };

interface Subject {
  /** As a new agent has it. */
  driver(): PoolDriver;
  /** The format and the name by which QEMU opens a disk. */
  forQemu(path: string): [string, string];
  list(): Promise<string[]>;
}

const subjects: Record<string, Subject> = {
  Local: {
    driver: () => new LocalDriver(folder, { ...world, run, guests }),
    forQemu: (path) => [path.endsWith(".qcow2") ? "qcow2" : "raw", path],
    list: () => readdir(folder),
  },
  Ceph: {
    driver: () => new CephDriver(POOL, cephWorld()),
    forQemu: (path) => ["raw", new Rbd(POOL, cephWorld()).forQemu(path)],
    list: async () => (await inNode("rbd", ["ls", POOL])).split("\n"),
  },
};

const newVolume = () =>
  sample(Volume, { metadata: { name: "disk", uid: randomUUID(), resourceVersion: "7" }, spec: { size: "1Mi" } });
const recorded = (volume: Volume, { path }: Disk): Volume => ({ ...volume, status: { ...volume.status, path } });

async function make(driver: PoolDriver, volume: Volume, content: Content): Promise<Disk> {
  for (;;) {
    const made = await driver.make(volume, content);
    if (!isVerdict(made)) return made;
    expect(made.reason).toBe("Importing");
  }
}

describe.each(Object.entries(subjects))("the driver of a %s pool", (_, { driver, forQemu, list }) => {
  const write = (path: string, command: string) => inNode("qemu-io", ["-c", command, "-f", ...forQemu(path)]);
  async function read(path: string): Promise<string> {
    await inNode("qemu-img", ["convert", "-O", "raw", "-f", ...forQemu(path), join(folder, "read.raw")]);
    return readFile(join(folder, "read.raw"), "hex");
  }
  const tracesOf = async ({ metadata }: Volume) => (await list()).filter((name) => name.includes(metadata.uid));

  test("makes an empty disk that grows, never shrinks, says its use, and is then gone", async () => {
    const volume = newVolume();
    const disk = await make(driver(), volume, { of: "zeros", bytes: Mi });
    await write(disk.path, "write -P 1 0 1M");
    for (const size of [3, 3, 2]) await driver().grow(disk.path, size * Mi);
    expect((await read(disk.path)) === "01".repeat(Mi) + "00".repeat(2 * Mi)).toBe(true);
    const keeper = driver();
    expect((await keeper.find(disk.path))?.bytes).toBe(3 * Mi);
    await expect.poll(async () => (await keeper.find(disk.path))?.used).toBeGreaterThanOrEqual(Mi);

    for (const _ of ["once", "again"]) expect(await keeper.remove(recorded(volume, disk))).toBeUndefined();
    expect(await keeper.find(disk.path)).toBeUndefined();
    await expect(keeper.grow(disk.path, 4 * Mi)).rejects.toThrow();
    expect(await tracesOf(volume)).toEqual([]);
  });

  test("makes disks of an Image that do not see each other's writes, and keeps them through a repeated making", async () => {
    const [one, other] = [newVolume(), newVolume()];
    const keeper = driver();
    const [first, second] = await Promise.all([make(keeper, one, image), make(keeper, other, image)]);
    await write(first.path, "write -P 1 0 1");
    await make(driver(), one, image);
    expect((await read(first.path)) === `01${bytes.toString("hex", 1)}`).toBe(true);
    expect((await read(second.path)) === bytes.toString("hex")).toBe(true);

    // The second is removed as by a node that died before it could record the path.
    for (const volume of [recorded(one, first), other]) await driver().remove(volume);
    expect([...(await tracesOf(one)), ...(await tracesOf(other))]).toEqual([]);
  });

  test("makes a store for UEFI variables of exactly the firmware's size", async () => {
    const volume: Volume = { ...newVolume(), spec: { pool: DEFAULT_POOL, source: { firmware: "efi" } } };
    const disk = await make(driver(), volume, { of: "firmware", file: UEFI.variables });
    expect((await read(disk.path)) === (await readFile(UEFI.variables, "hex"))).toBe(true);
    await driver().remove(recorded(volume, disk));
  });
});

test("a node that cannot get into Ceph does not take a disk for missing or for removed", async () => {
  const volume = newVolume();
  for (const driver of [
    new CephDriver(POOL, cephWorld({ ...access, user: "nobody" })),
    new CephDriver(POOL, cephWorld({ ...access, confFile: join(folder, "missing.conf") })),
    new CephDriver("skerry-missing", cephWorld()),
  ]) {
    await expect(driver.find(`${driver.rbd.pool}/${volume.metadata.uid}`)).rejects.toThrow();
    await expect(driver.remove(volume)).rejects.toThrow();
  }
});

test("a parent stays in Ceph's trash for its clones, and goes when they go at once; what a person put there stays", async () => {
  const rbd = new Rbd(POOL, cephWorld());
  const newPath = () => `${POOL}/${randomUUID()}.7.0`;
  const [parent, saved, clones] = [newPath(), newPath(), [newPath(), newPath()]];
  async function trashed() {
    const listed: { id: string; name: string }[] = JSON.parse(
      await rbd.quick("trash", "ls", "--all", "--format=json", POOL),
    );
    return listed
      .map(({ id, name }) => ({ id, path: `${POOL}/${name}` }))
      .filter(({ path }) => [parent, saved].includes(path));
  }
  await Promise.all([parent, saved].map((path) => rbd.quick("create", ...FEATURES, "--size", "1M", path)));
  await rbd.quick("trash", "mv", saved);
  for (const [index, clone] of clones.entries()) {
    await rbd.quick("snap", "create", `${parent}@${index}`);
    await rbd.quick("clone", ...COUNTED_CLONE, ...FEATURES, `${parent}@${index}`, clone);
  }
  await rbd.remove(parent);
  await clearTrash(rbd);
  expect(await trashed()).toHaveLength(2);

  await Promise.all(clones.map((clone) => rbd.remove(clone)));
  // The primary may be sweeping too.
  await expect.poll(() => clearTrash(rbd).then(trashed)).toMatchObject([{ path: saved }]);
  for (const { id } of await trashed()) await rbd.slow(["trash", "rm", `${POOL}/${id}`]);
});
