// One guest's TPM and UEFI variables, through all that can happen to a VM. The tests run in order.
import { afterAll, beforeAll, expect, test } from "vitest";
import { elements, parseXml, valueAt } from "../agent/libvirt/xml.ts";
import { Lab } from "../lab/lab.ts";
import { isReady } from "../resources/definition/conditions.ts";
import { Image } from "../resources/image.ts";
import { Volume } from "../resources/volume.ts";
import { minutes } from "../runtime/clock.ts";
import { waitFor } from "../runtime/wait.ts";
import { clearNamespace, createNamespace, EMPTY, Guest, TINY } from "./support/guests.ts";
import { sharedCephLab, type TestLab, type TestNode } from "./support/lab.ts";
import { leadFromFirst } from "./support/leadership.ts";
import { readFromTpm, storeInTpm } from "./support/tpm.ts";

const namespace = "tpm";
const timeout = minutes(12);
let lab: TestLab;
let guest: Guest;
/** Idles in the firmware of Secure Boot. */
let locked: Guest;

beforeAll(async () => {
  lab = await sharedCephLab();
  await createNamespace(lab.client, namespace);
  const placement = { nodes: ["n2"] };
  guest = await new Guest(lab, namespace, "keeper").create({ ...TINY, tpm: true, placement });
  const secure = { memory: "128Mi", firmware: "efi", secureBoot: true, tpm: true } as const;
  locked = await new Guest(lab, namespace, "locked").create({ ...EMPTY, ...secure, placement });
  for (const each of [guest, locked]) {
    await each.ready();
    await each.change({ placement: null });
  }
}, timeout);
afterAll(async () => {
  await lab.healAll();
  await lab.kubectlOk(["delete", "--ignore-not-found", "image", "of-ceph"]);
  await clearNamespace(lab, namespace);
  await leadFromFirst(new Lab(lab.dir), lab.client);
}, timeout);

const nodeOf = async (vm: Guest) => lab.node((await vm.get()).status.nodeName ?? "");
const pathOf = async (name: string) => (await lab.client.get(Volume, { namespace, name })).status.path;

/** The folders, mounts and processes of TPMs. */
const tpmsOn = (node: TestNode) =>
  node.exec("sh", "-c", "ls /run/skerry-tpm; grep skerry-tpm /proc/mounts; pgrep -a 'swtpm|qemu-storage'; true");

test("in Ceph, a live move keeps the TPM and leaves nothing of it behind", { timeout }, async () => {
  await storeInTpm(guest, "first");
  await expect.poll(() => locked.plugin("logs"), { interval: 2000, timeout }).toContain("BdsDxe");
  for (const each of [guest, locked]) await each.plugin("migrate", "--to", "n3");
  expect(await readFromTpm(guest)).toBe("first");
  await expect.poll(() => tpmsOn(lab.node("n2"))).toBe("");
});

test("what was stored just before a node is cut off is there after the failover", { timeout }, async () => {
  const old = await nodeOf(guest);
  const { run = 0 } = (await guest.get()).status;
  await storeInTpm(guest, "second");
  await old.fault("isolate");
  await expect.poll(async () => (await guest.get()).status.run, { timeout }).toBeGreaterThan(run);
  for (const each of [guest, locked]) await each.ready(run + 1);
  expect(await readFromTpm(guest)).toBe("second");
  const domain = parseXml(await (await nodeOf(locked)).virsh("dumpxml", locked.domain));
  const variables = elements(domain, "domain/os/nvram/source").map((source) => valueAt(source, "@name"));
  expect(variables).toEqual([await pathOf("locked.secure-boot.vars")]);
  await locked.destroy();

  await storeInTpm(guest, "third");
  await lab.healAll();
  await expect.poll(() => tpmsOn(old)).toBe("");
});

test("it follows a rollback, a move to a Local pool, and a live move there", { timeout }, async () => {
  await lab.kubectlOk(["skerry", "-n", namespace, "snapshot", "vm/keeper", "before"]);
  await storeInTpm(guest, "later");
  await guest.plugin("stop", "--force");
  await lab.kubectlOk(["skerry", "-n", namespace, "rollback", "before"]);
  await guest.change({ disks: [{ name: "root", image: "tiny", pool: "local" }] });
  for (const name of ["keeper.root", "keeper.tpm.state"]) await expect.poll(() => pathOf(name)).toMatch(/^\//);
  await guest.plugin("start");
  expect(await readFromTpm(guest)).toBe("third");

  await storeInTpm(guest, "fourth");
  await guest.plugin("migrate");
  expect(await readFromTpm(guest)).toBe("fourth");
  expect(await (await nodeOf(guest)).exec("grep", "-c", "fourth", `${await pathOf("keeper.tpm.state")}`)).toBe("1");
});

test("an Image is made of a Volume in Ceph, and reaches the other coordinators", { timeout }, async () => {
  const volume = { namespace, name: "source" };
  await lab.client.create(Volume, { metadata: volume, spec: { source: { image: "tiny" } } });
  await lab.client.create(Image, { metadata: { name: "of-ceph" }, spec: { source: { volume } } });
  await waitFor(lab.client, Image, { name: "of-ceph" }, (image) => isReady(image) && image.status.copies?.length === 3);
  const fileOf = async (name: string) => {
    const { uid } = (await lab.client.get(Image, { name })).metadata;
    return lab.exec("find", "/var/lib/skerry", "-path", `*/images/${uid}/*.qcow2`);
  };
  expect(await lab.exec("qemu-img", "compare", await fileOf("tiny"), await fileOf("of-ceph"))).toContain("identical");
});
