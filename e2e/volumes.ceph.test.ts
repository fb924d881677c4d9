// Volumes and Images in a Ceph pool, and what their agents leave in Ceph.
import { randomBytes } from "node:crypto";
import { writeFile } from "node:fs/promises";
import { join } from "node:path";
import { afterAll, beforeAll, expect, onTestFinished, test } from "vitest";
import { isReady, verdictOf } from "../resources/definition/conditions.ts";
import type { Manifest } from "../resources/definition/kind.ts";
import { Image } from "../resources/image.ts";
import { Pool } from "../resources/pool.ts";
import { Mi } from "../resources/values/size.ts";
import { Volume } from "../resources/volume.ts";
import { waitFor } from "../runtime/wait.ts";
import { clearNamespace, createNamespace, EMPTY, Guest } from "./support/guests.ts";
import { sharedCephLab, type TestLab } from "./support/lab.ts";
import { trapRbd } from "./support/rbd-trap.ts";
import { scratchDir } from "./support/scratch.ts";

const namespace = "rbd";
const POOL = "skerry-default";
let lab: TestLab;

beforeAll(async () => {
  lab = await sharedCephLab();
  await createNamespace(lab.client, namespace);
});
afterAll(() => clearNamespace(lab, namespace));

const create = (name: string, spec: Manifest<Volume>["spec"]) =>
  lab.client.create(Volume, { metadata: { name, namespace }, spec });
const until = (name: string, done: (volume: Volume) => boolean = isReady) =>
  waitFor(lab.client, Volume, { name, namespace }, done);
const says = async (name: string, reason: string) =>
  verdictOf(await until(name, (volume) => verdictOf(volume).reason === reason)).message;
const remove = (...objects: string[]) => lab.kubectlOk(["delete", "-n", namespace, "--ignore-not-found", ...objects]);
const qemuIo = (path: string | undefined, command: string) =>
  lab.exec("qemu-io", "-f", "raw", "-c", command, `rbd:${path}`);

/** The images of the pool and of its trash that have this uid in their names. */
async function tracesOf({ metadata }: Volume | Image): Promise<string[]> {
  const names = await lab.exec("sh", "-ec", `rbd ls ${POOL}; rbd trash ls --all ${POOL}`);
  return names.split("\n").filter((name) => name.includes(metadata.uid));
}

test("an agent that is killed after each step makes a whole clone, which outlives its Image, and leaves nothing", async () => {
  const file = join(await scratchDir(), "disk.raw");
  await writeFile(file, randomBytes(Mi));
  await lab.kubectlOk(["skerry", "upload", "stepwise", file]);
  const image = await lab.client.get(Image, { name: "stepwise" });
  const trap = await trapRbd(...lab.nodes);
  await trap.killAfter("create --image-feature", "snap create", "clone", "resize");
  const volume = await create("stepwise", { size: "2Mi", source: { image: "stepwise" } });
  await trap.sprung();
  const { path = "", size } = (await until("stepwise")).status;
  expect([size, JSON.parse(await lab.exec("rbd", "info", "--format", "json", path))]).toMatchObject([
    "2Mi",
    { size: 2 * Mi, parent: { image: expect.stringContaining(image.metadata.uid) } },
  ]);
  await create("sibling", { source: { image: "stepwise" } });
  await until("sibling");
  expect(await tracesOf(image)).toHaveLength(1);

  await remove("image/stepwise", "volume/sibling");
  await expect.poll(() => lab.exec("rbd", "ls", POOL)).not.toContain(image.metadata.uid);
  await lab.exec("qemu-img", "compare", "-f", "raw", "-F", "raw", file, `rbd:${path}`);

  await trap.killAfter(`rm * ${path}`);
  await remove("volume/stepwise");
  await trap.sprung();
  expect(await tracesOf(volume)).toEqual([]);
  // Where the primary's sweep has the Image's copy open just then, it is the one to remove it.
  await expect.poll(() => tracesOf(image)).toEqual([]);
});

test("another node takes over from one that freezes half way, which harms nothing when it wakes", async () => {
  const { nodeName = "" } = (await lab.client.get(Image, { name: "tiny" })).status;
  const trap = await trapRbd(lab.node(nodeName));
  await trap.freezeAt("clone");
  const volume = await create("adopted", { source: { image: "tiny" } });
  await trap.sprung();
  const { status } = await until("adopted");
  expect(status.nodeName).not.toBe(nodeName);
  await qemuIo(status.path, "write -P 7 0 1M");
  expect(await lab.kubectlOk(["get", "volume", "-n", namespace, "adopted"])).not.toMatch(/\bn\d\b/);

  await trap.thaw();
  await lab.kubectlOk(["wait", "--for=condition=Ready", "--timeout=2m", `node.skerry.dev/${nodeName}`]);
  expect((await until("adopted")).status.path).toBe(status.path);
  await qemuIo(status.path, "read -P 7 0 1M");
  await remove("volume/adopted");
  expect(await tracesOf(volume)).toEqual([]);
});

test("an image that has gone from Ceph is reported, and not made anew", async () => {
  const volume = await create("lost", { size: "1Mi" });
  await lab.exec("rbd", "rm", "--no-progress", (await until("lost")).status.path ?? "");
  await lab.client.patch(Volume, volume.metadata, { spec: { size: "2Mi" } });
  expect(await says("lost", "ImageMissing")).toContain("Skerry makes no new one");
  expect(await tracesOf(volume)).toEqual([]);
  await remove("volume/lost");
});

test("VMs on two nodes get one Volume in turn, or together once it is shareable, and its deletion waits for both", async () => {
  const volume = await create("contested", { size: "1Mi" });
  const guests = ["n1", "n2"].map((node) => new Guest(lab, namespace, `on-${node}`));
  const disks = [{ name: "data", volume: "contested" }];
  await Promise.all(guests.map((one) => one.create({ ...EMPTY, disks, placement: { nodes: [one.name.slice(3)] } })));
  const settled = await Promise.all(
    guests.map((one) => one.until((vm) => isReady(vm) || verdictOf(vm).reason === "VolumeInUse")),
  );
  expect(settled.map(({ status }) => status.phase).sort()).toEqual(["Pending", "Running"]);
  const { path = "" } = (await until("contested")).status;
  const clients = async () => JSON.parse(await lab.exec("rbd", "status", "--format", "json", path)).watchers.length;
  await expect.poll(clients).toBe(1);

  await lab.client.patch(Volume, volume.metadata, { spec: { shareable: true } });
  for (const guest of guests) await guest.ready();
  await expect.poll(clients).toBe(2);
  await until("contested", ({ status }) => status.attachedTo?.length === 2);
  await expect(lab.client.patch(Volume, volume.metadata, { spec: { shareable: false } })).rejects.toThrow("must stay");

  // The one that is left is off, so that nothing but Skerry's books keeps the image.
  await guests[1]?.change({ state: "Stopped" });
  await lab.client.delete(Volume, volume.metadata);
  await guests[0]?.destroy();
  await until("contested", (now) => verdictOf(now).message.includes("attached to VM on-n2"));
  expect(await tracesOf(volume)).toHaveLength(1);
  await guests[1]?.destroy();
  await expect.poll(() => tracesOf(volume)).toEqual([]);
});

test("a full pool takes no new Volume and says why, and deleting one makes room", async () => {
  onTestFinished(async () => {
    await remove("volume/hog", "volume/next");
    await remove("pool/tight");
  });
  await lab.client.create(Pool, { metadata: { name: "tight" }, spec: { type: "Ceph", quota: "16Mi" } });
  await create("hog", { pool: "tight", size: "8Mi" });
  await qemuIo((await until("hog")).status.path, "write 0 8M");
  await lab.client.patch(Pool, { name: "tight" }, { spec: { quota: "4Mi" } });
  await waitFor(lab.client, Pool, { name: "tight" }, (pool) => verdictOf(pool).reason === "Full");

  await create("next", { pool: "tight", size: "1Mi" });
  expect(await says("next", "PoolFull")).toContain("Delete Volumes");
  await remove("volume/hog");
  await until("next");
});
