// Holds the RPC driver against virsh, on a real libvirtd. The tests of a guest run in order, on one boot.
import { randomUUID } from "node:crypto";
import { once } from "node:events";
import { copyFile, mkdir, rm } from "node:fs/promises";
import type { Duplex } from "node:stream";
import { afterAll, beforeAll, describe, expect, onTestFinished, test, vi } from "vitest";
import { connectLibvirt } from "../agent/libvirt/driver.ts";
import { ErrorCode, type Libvirt, LibvirtError, LibvirtTimeout, LibvirtUnreachable } from "../agent/libvirt/libvirt.ts";
import { wayInto } from "../lab/exec.ts";
import { Lab } from "../lab/lab.ts";
import { tinyImage } from "../lab/tiny/image.ts";
import { type Clock, seconds, systemClock } from "../runtime/clock.ts";
import { exists } from "../runtime/files.ts";
import { createLog } from "../runtime/log.ts";
import { ManualClock } from "../runtime/manual-clock.ts";
import { run } from "../runtime/process.ts";
import { recordedPid } from "../runtime/process-record.ts";
import { sharedLab } from "./support/lab.ts";

const FOLDER = "/var/lib/libvirt/driver-test";
const PATIENCE = { timeout: seconds(120) };
const log = createLog("test", "error");
const defined: string[] = [];
const events: (string | undefined)[] = [];
let libvirt: Libvirt;
/** The lab's node: its file system as seen from here, and a way to run commands in it. */
let node: { root: string; exec(...command: string[]): Promise<string> };

const virsh = async (...args: string[]) => (await node.exec("virsh", "--quiet", ...args)).trim();
const signalLibvirtd = (signal: string) => node.exec("sh", "-c", `kill -${signal} $(cat /run/libvirtd.pid)`);
const connect = (clock: Clock) => connectLibvirt({ socket: `${node.root}/run/libvirt/libvirt-sock`, clock, log });

async function defineDomain({ os = "", devices = "" } = {}) {
  const uuid = randomUUID();
  const name = `driver-test-${defined.push(uuid)}`;
  const xml = `<domain type="qemu">
    <name>${name}</name><uuid>${uuid}</uuid><memory unit="MiB">128</memory>
    <os><type arch="x86_64" machine="pc">hvm</type>${os}</os><features><acpi/></features>
    <devices><serial type="pty"/>${devices}</devices>
  </domain>`;
  await expectEvent(uuid, () => libvirt.define(xml));
  return { uuid, name, xml };
}

async function expectEvent(uuid: string | undefined, cause: () => Promise<unknown>) {
  events.length = 0;
  await cause();
  await vi.waitFor(() => expect(events).toContain(uuid), PATIENCE);
}

beforeAll(async () => {
  const lab = new Lab((await sharedLab()).dir);
  const way = await wayInto(lab, "n1");
  node = {
    root: `/proc/${await recordedPid((await lab.node("n1")).record)}/root`,
    exec: (...command) => run("nsenter", [...way, ...command]),
  };
  await mkdir(node.root + FOLDER, { recursive: true });
  libvirt = connect(systemClock);
  libvirt.watch((uuid) => events.push(uuid));
  await libvirt.list();
});

afterAll(async () => {
  for (const uuid of defined) {
    const domain = await libvirt.find(uuid);
    if (domain && domain.state !== "ShutOff") await libvirt.powerOff(uuid);
    if (domain?.persistent) await libvirt.undefine(uuid);
  }
  libvirt.close();
  await rm(node.root + FOLDER, { recursive: true, force: true });
});

test("the host is described as virsh describes it", async () => {
  const [versions, { cpus, memoryBytes }] = [await libvirt.versions(), await libvirt.nodeInfo()];
  expect(await virsh("version", "--daemon")).toContain(
    `QEMU ${versions.qemu}\nRunning against daemon: ${versions.libvirt}`,
  );
  expect(await virsh("nodeinfo")).toMatch(new RegExp(`CPU\\(s\\): +${cpus}\n.*size: +${memoryBytes / 1024} KiB`, "s"));
  expect((await libvirt.capabilities()).trim()).toBe(await virsh("capabilities"));
});

test("a domain is defined, listed, found and undefined, and only then is it absent", async () => {
  const { uuid, name } = await defineDomain();
  expect(await virsh("domname", uuid)).toBe(name);
  expect(await libvirt.list()).toContainEqual({ uuid, name });
  expect((await libvirt.xml(uuid, "stored")).trim()).toBe(await virsh("dumpxml", uuid));
  const off = { uuid, name, state: "ShutOff", reason: "unknown", persistent: true };
  expect(await libvirt.find(uuid)).toEqual({ ...off, autostart: false });
  await libvirt.setAutostart(uuid, true);
  expect(await virsh("list", "--all", "--autostart", "--uuid")).toContain(uuid);
  expect(await libvirt.find(uuid)).toEqual({ ...off, autostart: true });

  await expectEvent(uuid, () => libvirt.undefine(uuid));
  expect(await virsh("list", "--all", "--uuid")).not.toContain(uuid);
  expect(await libvirt.find(uuid)).toBeUndefined();
  await expect(libvirt.pause(uuid)).rejects.toMatchObject({ code: ErrorCode.noDomain });
});

test("a refusal carries libvirt's own message", async () => {
  const refusal = await libvirt.define("<domain type='qemu'/>").catch((error) => error);
  expect(refusal).toBeInstanceOf(LibvirtError);
  expect(refusal.message).toMatch(/name|os/);
});

test("states and reasons match virsh's through a start, a pause and a power-off", async () => {
  const { uuid } = await defineDomain();
  const steps = [
    [() => libvirt.start(uuid, { paused: true }), "paused (user)", "Paused", "user"],
    [() => libvirt.resume(uuid), "running (unpaused)", "Running", "unpaused"],
    [() => libvirt.pause(uuid), "paused (user)", "Paused", "user"],
    [() => libvirt.powerOff(uuid), "shut off (destroyed)", "ShutOff", "destroyed"],
  ] as const;
  for (const [step, shown, state, reason] of steps) {
    await expectEvent(uuid, step);
    expect(await virsh("domstate", "--reason", uuid)).toBe(shown);
    expect(await libvirt.find(uuid)).toMatchObject({ state, reason });
  }
  await expect(libvirt.resume(uuid)).rejects.toMatchObject({ code: ErrorCode.operationInvalid });
});

test("an edit to a running domain shows in its stored XML alone, and an undefine leaves it transient", async () => {
  const { uuid, xml } = await defineDomain();
  await libvirt.start(uuid, { paused: true });
  await libvirt.define(xml.replace(">128<", ">96<"));
  expect(await libvirt.xml(uuid, "stored")).toContain(">98304</memory>");
  expect(await libvirt.xml(uuid, "live")).toContain(">131072</memory>");
  await libvirt.undefine(uuid);
  expect(await libvirt.find(uuid)).toMatchObject({ state: "Paused", persistent: false });
  await libvirt.powerOff(uuid);
});

test("a start discards a managed save", async () => {
  const { uuid } = await defineDomain();
  await libvirt.start(uuid, { paused: true });
  await virsh("managedsave", uuid);
  expect(await libvirt.find(uuid)).toMatchObject({ state: "ShutOff", reason: "saved" });
  await libvirt.start(uuid, { paused: false });
  expect(await libvirt.find(uuid)).toMatchObject({ state: "Running", reason: "booted" });
  await libvirt.powerOff(uuid);
});

test("a UEFI domain with a managed save can be undefined, and keeps its variables", async () => {
  const nvram = `${FOLDER}/variables.fd`;
  const { uuid } = await defineDomain({
    os: `<loader readonly="yes" type="pflash">/usr/share/OVMF/OVMF_CODE.fd</loader>
      <nvram template="/usr/share/OVMF/OVMF_VARS.fd">${nvram}</nvram>`,
  });
  await libvirt.start(uuid, { paused: true });
  await virsh("managedsave", uuid);
  await libvirt.undefine(uuid);
  expect(await libvirt.find(uuid)).toBeUndefined();
  expect(await exists(node.root + nvram)).toBe(true);
});

test("someone else's edit of a domain's metadata is an event", async () => {
  const { uuid } = await defineDomain();
  await expectEvent(uuid, () => virsh("desc", uuid, "--config", "edited"));
});

describe("with a guest", () => {
  const disk = (file: string, target: string) =>
    `<disk type="file"><driver type="qcow2"/><source file="${FOLDER}/${file}"/><target dev="${target}"/></disk>`;
  const drive = (source: string) => `<disk type="file" device="cdrom">${source}<target dev="hdc"/></disk>`;
  const ping = { execute: "guest-ping" };
  let uuid: string;

  function transcriptOf(serial: Duplex) {
    onTestFinished(() => void serial.destroy());
    let text = "";
    serial.on("data", (bytes) => {
      text += bytes;
    });
    return () => text;
  }

  beforeAll(async () => {
    await copyFile(await tinyImage(), `${node.root}${FOLDER}/root.qcow2`);
    const channel = '<channel type="unix"><target type="virtio" name="org.qemu.guest_agent.0"/></channel>';
    ({ uuid } = await defineDomain({ devices: disk("root.qcow2", "vda") + drive("") + channel }));
    await libvirt.start(uuid, { paused: false });
    await vi.waitFor(() => libvirt.guestAgent(uuid, ping), PATIENCE);
  });

  test("its agent's answer is the one that virsh gets", async () => {
    const command = { execute: "guest-get-host-name" };
    const theirs = JSON.parse(await virsh("qemu-agent-command", uuid, JSON.stringify(command)));
    expect(await libvirt.guestAgent(uuid, command)).toEqual(theirs.return);
    await expect(libvirt.guestAgent(uuid, { execute: "guest-levitate" })).rejects.toThrow(LibvirtError);
  });

  test("its console carries bytes both ways, and a later session takes over", async () => {
    const first = await libvirt.openConsole(uuid);
    const heardFirst = transcriptOf(first);
    first.write("echo first $((6 * 7))\n");
    await expect.poll(heardFirst).toContain("first 42");

    const [second, [ending]] = await Promise.all([libvirt.openConsole(uuid), once(first, "error")]);
    expect(ending).toBeInstanceOf(LibvirtError);
    const heardSecond = transcriptOf(second);
    second.write("echo second $((6 * 7))\n");
    await expect.poll(heardSecond).toContain("second 42");
  });

  test("consoles that are opened and dropped in a rush leave libvirtd running", async () => {
    events.length = 0;
    const visit = async (_: unknown, index: number) => {
      const serial = await libvirt.openConsole(uuid);
      if (index % 3 === 0) serial.destroy();
      return serial;
    };
    for (const serial of await Promise.all(Array.from({ length: 300 }, visit))) serial.destroy();
    expect(events).not.toContain(undefined);
  });

  test("a disk is attached, grown and detached in the running guest alone", async () => {
    await node.exec("qemu-img", "create", "-f", "qcow2", `${FOLDER}/data.qcow2`, "1M");
    await expectEvent(uuid, () => libvirt.attachDevice(uuid, disk("data.qcow2", "vdb")));
    expect(await virsh("domblklist", uuid, "--inactive")).not.toContain("vdb");
    await libvirt.resizeDisk(uuid, `${FOLDER}/data.qcow2`, 5 * 2 ** 30);
    expect(await virsh("domblkinfo", uuid, "vdb")).toMatch(/Capacity: +5368709120/);
    await expectEvent(uuid, () => libvirt.detachDevice(uuid, disk("data.qcow2", "vdb")));
    await expect.poll(() => virsh("domblklist", uuid)).not.toContain("vdb");
  });

  test("a medium is put into its drive", async () => {
    await node.exec("qemu-img", "create", "-f", "raw", `${FOLDER}/medium.iso`, "1M");
    await expectEvent(uuid, () => libvirt.updateDevice(uuid, drive(`<source file="${FOLDER}/medium.iso"/>`)));
    expect(await virsh("domblklist", uuid)).toContain("medium.iso");
  });

  test("while its agent is silent, commands for it hold up no other call", async () => {
    const serial = await libvirt.openConsole(uuid);
    const heard = transcriptOf(serial);
    serial.write("kill -STOP $(pidof qemu-ga); echo frozen $?\n");
    await expect.poll(heard).toContain("frozen 0");

    let answered = 0;
    const pings = Array.from({ length: 25 }, () => libvirt.guestAgent(uuid, ping).then(() => answered++, String));
    const other = await defineDomain();
    expect(await libvirt.find(other.uuid)).toMatchObject({ state: "ShutOff" });
    expect(answered).toBe(0);

    serial.write("kill -CONT $(pidof qemu-ga)\n");
    await Promise.all(pings);
    expect(answered).toBeGreaterThan(20);
  });

  test("the power button shuts it down, which ends its console", async () => {
    const serial = await libvirt.openConsole(uuid);
    const ended = once(serial.resume(), "end");
    await libvirt.pressPowerButton(uuid);
    await ended;
    serial.destroy();
    await expect.poll(() => libvirt.find(uuid)).toMatchObject({ state: "ShutOff", reason: "shutdown" });
  });
});

test("a frozen libvirtd gives a timeout, never an absent domain, and is given up on until it thaws", async () => {
  const { uuid } = await defineDomain();
  const clock = new ManualClock();
  const driver = connect(clock);
  onTestFinished(() => driver.close());
  const changes: unknown[] = [];
  driver.watch((changed) => changes.push(changed));
  await driver.find(uuid);

  await signalLibvirtd("STOP");
  try {
    const calls = Promise.allSettled([driver.find(uuid), driver.powerOff(uuid)]);
    changes.length = 0;
    await clock.advance(seconds(40));
    const timedOut = { status: "rejected", reason: expect.any(LibvirtTimeout) };
    expect(await calls).toEqual([timedOut, timedOut]);
    await expect.poll(() => changes).toContain(undefined);
  } finally {
    await signalLibvirtd("CONT");
  }
  await expect.poll(() => driver.find(uuid)).toMatchObject({ uuid });
});

test("after libvirtd restarts, calls and events work again", async () => {
  const { uuid } = await defineDomain();
  await expectEvent(undefined, () => signalLibvirtd("KILL"));
  await expect.poll(() => events.filter((event) => event === undefined).length).toBeGreaterThanOrEqual(2);
  expect(await libvirt.find(uuid)).toMatchObject({ uuid });
  await expectEvent(uuid, () => virsh("undefine", uuid));
});

test("a socket that nobody listens on is named in the error", async () => {
  const socket = `${node.root}${FOLDER}/no-socket`;
  const failure = await connectLibvirt({ socket, clock: systemClock, log })
    .find(randomUUID())
    .catch((error) => error);
  expect(failure).toBeInstanceOf(LibvirtUnreachable);
  expect(failure.message).toContain(socket);
});
