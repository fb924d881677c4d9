// What becomes of changes that are made through libvirt, behind Skerry's back.
import { writeFile } from "node:fs/promises";
import { join } from "node:path";
import { afterAll, beforeAll, expect, onTestFinished, test } from "vitest";
import { pidOf } from "./support/cluster.ts";
import { succeed } from "./support/command.ts";
import { clearNamespace, createNamespace, EMPTY, Guest, type Spec, TINY } from "./support/guests.ts";
import { sharedLab, type TestLab } from "./support/lab.ts";
import { scratchDir } from "./support/scratch.ts";

const NAMESPACE = "drift";
let lab: TestLab;
/** It keeps one boot through all tests. Unplugging a device takes a guest that lets go of it. */
let web: Guest;
let bootId: string;

beforeAll(async () => {
  lab = await sharedLab();
  await createNamespace(lab.client, NAMESPACE);
  web = await new Guest(lab, NAMESPACE, "web").create({
    ...TINY,
    description: "the shop",
    disks: [...(TINY.disks ?? []), { name: "data", size: "8Mi" }, { name: "logs", size: "8Mi", bus: "scsi" }],
  });
});
afterAll(() => clearNamespace(lab, NAMESPACE));

async function running(name: string, spec: Spec = {}): Promise<Guest> {
  const guest = await new Guest(lab, NAMESPACE, name).create({ ...EMPTY, ...spec });
  onTestFinished(() => guest.destroy());
  await guest.ready();
  return guest;
}

/** Makes a change to `web`, and waits until `look` gives what it gave before. */
async function isUndone(change: () => Promise<unknown>, look: () => Promise<unknown>) {
  await web.ready();
  bootId ??= await web.bootId();
  const before = await look();
  await change();
  await expect.poll(look).toEqual(before);
  await web.ready();
  expect(await web.bootId()).toBe(bootId);
}

async function fileWith(name: string, content: string): Promise<string> {
  const path = join(await scratchDir(), name);
  await writeFile(path, content);
  return path;
}

test("a destroyed domain is started again, whatever its policies say", async () => {
  const guest = await running("destroyed", { lifecycle: { gracePeriod: "0s", onCrash: "Stop" } });
  await guest.virsh("destroy");
  await guest.ready(2);
  expect(await guest.virsh("domstate")).toBe("running");

  await lab.exec("virsh", `undefine ${guest.domain}; destroy ${guest.domain}`);
  await guest.ready(3);
  expect(await guest.virsh("dominfo")).toMatch(/State: +running.*Persistent: +yes/s);
});

test("a domain that was started with other hardware is replaced", async () => {
  const guest = await running("altered");
  const xml = (await guest.virsh("dumpxml", "--inactive")).replaceAll(">32768<", ">65536<");
  const file = await fileWith("altered.xml", xml);
  await lab.fault("kill-agent", "--for", "5m");
  onTestFinished(() => lab.fault("heal"));
  await lab.exec("virsh", `destroy ${guest.domain}; define ${file}; start ${guest.domain}`);
  expect((await guest.definition()).memoryBytes).toBe(64 * 2 ** 20);
  await lab.fault("heal");
  await guest.ready(2);
  expect((await guest.definition()).memoryBytes).toBe(32 * 2 ** 20);
});

test("the domain of a stopped VM that someone starts is powered off", async () => {
  const guest = await running("revived");
  const file = await fileWith("revived.xml", await guest.virsh("dumpxml", "--inactive"));
  await guest.change({ state: "Stopped" });
  const domains = () => lab.virsh("list", "--all", "--name");
  await expect.poll(domains).not.toContain(guest.domain);
  // An agent that looked at this very moment would end the domain as it starts, and virsh would fail.
  const unwatched = 'trap "kill -CONT $1" EXIT; kill -STOP $1; virsh create "$0"';
  await lab.exec("sh", "-ec", unwatched, file, `${await pidOf(lab.dataDir, "agent")}`);
  await expect.poll(domains).not.toContain(guest.domain);
});

test("a description arrives as it was written, markup and all, and changes without a restart", async () => {
  const description = `R&D &amp; &#65; &lt; <b a="1">'é'</b> ]]> 🙂\n\tsecond`;
  const guest = await running("described", { description });
  expect(await guest.virsh("desc")).toBe(description);
  await guest.change({ description: `${description}\r\n&x;` });
  expect((await guest.ready()).status.run).toBe(1);
  expect(await guest.virsh("desc")).toBe(`${description}\n&x;`);
  expect(await guest.virsh("desc", "--config")).toBe(`${description}\n&x;`);
  // Were it read back otherwise, the agent would set it for ever.
  expect((await guest.definition()).description).toBe(`${description}\n&x;`);
});

test("a domain that Skerry did not make is never touched, even when it has a VM's name", async () => {
  const name = `${NAMESPACE}_taken`;
  const xml = `<domain type="qemu"><name>${name}</name><memory unit="MiB">16</memory><os><type>hvm</type></os></domain>`;
  await lab.exec("virsh", `define ${await fileWith("foreign.xml", xml)}; start --paused ${name}`);
  onTestFinished(async () => void (await lab.exec("virsh", `destroy ${name}; undefine ${name}`)));
  const look = () => lab.exec("virsh", `domstate ${name}; dumpxml ${name}; dumpxml --inactive ${name}`);
  const before = await look();

  const guest = await new Guest(lab, NAMESPACE, "taken").create(EMPTY);
  expect(await guest.held("StartFailed")).toContain(`'${name}' already exists`);
  await lab.kill("agent");
  await lab.healAll();
  await guest.destroy();
  expect(await look()).toBe(before);
});

const stored = () => web.virsh("dumpxml", "--inactive");
const devices = async () => (await web.definition()).devices.toSorted((a, b) => a.id.localeCompare(b.id));

test("an undefined domain is defined again", () =>
  isUndone(
    () => web.virsh("undefine"),
    () => web.virsh("dominfo").then((info) => /Persistent:.*/.exec(info)?.[0]),
  ));

test("an edit of the stored definition is undone", () =>
  isUndone(() => web.virsh("setmaxmem", "512M", "--config"), stored));

test("a suspended domain is resumed", () =>
  isUndone(
    () => web.virsh("suspend"),
    () => web.virsh("domstate"),
  ));

test("a changed description is put back", () =>
  isUndone(
    () => web.virsh("desc", "--live", "--config", "mine"),
    () => web.virsh("desc"),
  ));

test("autostart is turned off, and a link that was cut is put up", async () => {
  const { mac } = (await web.ready()).status.interfaces?.[0] ?? {};
  await isUndone(
    () => lab.exec("virsh", `autostart ${web.domain}; domif-setlink ${web.domain} ${mac} down`),
    () => lab.exec("virsh", `list --autostart --name; domif-getlink ${web.domain} ${mac}`),
  );
});

test("a disk that was plugged in is taken out", async () => {
  const file = join(await scratchDir(), "extra.img");
  await succeed(["truncate", "--size", "1M", file]);
  await isUndone(() => web.virsh("attach-disk", file, "vdz", "--persistent"), devices);
  expect(await stored()).not.toContain(file);
});

test.each(["vdb", "sda"])("the disk %s that was taken out is put back", (disk) =>
  isUndone(() => web.virsh("detach-disk", disk, "--live"), devices),
);

test("a network card that was taken out is put back", () =>
  isUndone(() => web.virsh("detach-interface", "bridge", "--live"), devices));

test("a disk that was diverted to another file is reported, with a way back that works", async () => {
  await web.ready();
  const overlay = join(await scratchDir(), "overlay.qcow2");
  const disks = [`vdb,file=${overlay}`, "vda,snapshot=no", "sda,snapshot=no"].flatMap((one) => ["--diskspec", one]);
  await web.virsh("snapshot-create-as", "--disk-only", "--no-metadata", ...disks);
  const [, wayBack = ""] = (await web.held("DiskDiverted")).split("Merge it back: ");
  await lab.exec(...wayBack.split(" "));
  await web.ready();
  expect((await web.definition()).files).not.toContain(overlay);
});
