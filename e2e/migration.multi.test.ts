import { readFile } from "node:fs/promises";
import { afterAll, beforeAll, describe, expect, test } from "vitest";
import { findCondition, verdictOf } from "../resources/definition/conditions.ts";
import { RESTART_REQUIRED } from "../resources/virtual-machine.ts";
import { Volume } from "../resources/volume.ts";
import { clearNamespace, createNamespace, EMPTY, Guest, type Spec, TINY } from "./support/guests.ts";
import { sharedMultiLab, type TestLab } from "./support/lab.ts";
import { BULKY, CRAWLING, Moves } from "./support/moves.ts";
import { expectWholeThroughMoves, ROVER } from "./support/roaming.ts";

const namespace = "migration";
const SMALL: Spec = { ...EMPTY, disks: [{ name: "data", size: "16Mi" }] };

let lab: TestLab;
let moves: Moves;
const guest = (name: string, spec: Spec) => new Guest(lab, namespace, name).create(spec);

beforeAll(async () => {
  lab = await sharedMultiLab();
  moves = new Moves(lab);
  await createNamespace(lab.client, namespace);
});
afterAll(() => clearNamespace(lab, namespace));

describe("a guest that has booted", () => {
  let rover: Guest;
  let bootId: string;
  beforeAll(async () => {
    rover = await guest("rover", ROVER);
    await rover.ready();
  });
  afterAll(() => rover.destroy());

  test("keeps its boot ID, its data and a TCP connection through five moves", async () => {
    await expectWholeThroughMoves(lab, rover, 5);
    bootId = await rover.bootId();
  });

  test("comes home with unmigrate, and gets a new home with move", async () => {
    const { homeNode = "" } = (await rover.get()).status;
    const away = lab.nodes.find(({ name }) => name !== homeNode)?.name ?? "";
    await rover.plugin("migrate", "--to", away);
    expect((await rover.get()).status).toMatchObject({ phase: "Running", nodeName: away, homeNode });
    expect(await rover.plugin("unmigrate")).toMatch(`moved from ${away} to ${homeNode}, with `);
    await rover.plugin("move", "--to", away);
    expect((await rover.get()).status).toMatchObject({ nodeName: away, homeNode: away });
    expect(await moves.expectOnlyCopy(rover, { folders: 2 })).toBe(away);
  });

  test("moves as it was booted, and takes an edit only at its next start", async () => {
    await rover.change({ memory: "160Mi", cpus: 2 });
    expect((await moves.run(rover)).status.phase).toBe("Succeeded");
    const node = lab.node(await moves.expectOnlyCopy(rover, { folders: 2 }));
    expect(await node.virsh("dominfo", rover.domain)).toMatch(/CPU\(s\): +1\n[\s\S]*Max memory: +131072 KiB/);
    expect(findCondition(await rover.get(), RESTART_REQUIRED)?.status).toBe("True");
    expect(await rover.bootId()).toBe(bootId);

    await rover.sh("mount /dev/vda /mnt; echo kept >/mnt/note; umount /mnt");
    await rover.plugin("restart");
    expect(await node.virsh("dominfo", rover.domain)).toMatch(/CPU\(s\): +2\n[\s\S]*Max memory: +163840 KiB/);
    expect(await rover.sh("mount /dev/vda /mnt; cat /mnt/note; umount /mnt")).toBe("kept");
    // The address comes by DHCP from whichever node it starts on, and the gateway answers from the primary.
    const address = (await rover.get()).status.interfaces?.[0]?.addresses[0];
    await expect.poll(() => rover.sh("ip -4 address show eth0")).toContain(` ${address}/`);
    await expect.poll(() => rover.sh("ping -c 1 -W 2 10.213.0.1 || true")).toContain("1 packets received");
  });
});

describe("a move that does not finish", () => {
  let vm: Guest;
  let node: string;
  let pid: string;
  const qemu = () => lab.node(node).exec("cat", `/run/libvirt/qemu/${vm.domain}.pid`);
  async function expectUndisturbed() {
    expect(await moves.expectOnlyCopy(vm)).toBe(node);
    expect(await qemu()).toBe(pid);
  }
  beforeAll(async () => {
    vm = await guest("stayer", BULKY);
    node = (await vm.ready()).status.nodeName ?? "";
    pid = await qemu();
  });
  afterAll(() => vm.destroy());

  test("shows its progress, and is given up at its deadline", async () => {
    const migration = await moves.begin(vm, { ...CRAWLING, deadline: "8s" });
    const { status } = await moves.until(
      migration,
      ({ status }) => status.progress !== undefined || !!status.finishedAt,
    );
    expect(status.progress).toBeLessThan(100);
    const ended = await moves.finished(migration);
    expect(ended.status.phase).toBe("Failed");
    expect(verdictOf(ended).message).toMatch(`deadline of 8 s; allow more time or bandwidth. The VM stays on ${node}`);
    await expectUndisturbed();
  });

  test("is cleared from its target before a retry, and a guest that may only move live is not restarted", async () => {
    const targetNode = await moves.elsewhere(vm);
    const first = await moves.copying(await moves.begin(vm, { ...CRAWLING, targetNode }));
    expect((await vm.get()).status.phase).toBe("Migrating");
    const retry = await moves.begin(vm, { ...CRAWLING, targetNode });
    await lab.node(targetNode).virsh("destroy", vm.domain);
    expect((await moves.finished(first)).status.phase).toBe("Failed");

    expect((await moves.copying(retry)).status.phase).toBe("Copying");
    expect(await moves.traces(vm)).toEqual({
      [node]: { state: "running", folders: 1 },
      [targetNode]: { state: "paused", folders: 1 },
    });
    expect(await vm.plugin("migrate", "--cancel")).toContain("it was cancelled");
    await expectUndisturbed();
  });

  test("is cancelled by deleting its Migration", async () => {
    const { metadata } = await moves.copying(await moves.begin(vm, CRAWLING));
    await lab.kubectlOk(["delete", "migration", "-n", namespace, metadata.name]);
    await expectUndisturbed();
  });

  test("is refused, by name, where no node has what the guest was booted with", async () => {
    const instance = await vm.instance();
    const { booted } = instance.status;
    expect(booted).toMatchObject({
      machineType: expect.stringMatching(/^pc-q35-/),
      cpuFeatures: expect.arrayContaining(["sse2"]),
    });
    // The lab's nodes are alike, so the guest is given a past on a better one.
    const patch = { status: { booted: { cpuFeatures: ["sse2", "newest-feature"] } } };
    const which = ["vmi", "-n", namespace, instance.metadata.name, "--subresource=status", "--type=merge"];
    await lab.kubectlOk(["patch", ...which, "-p", JSON.stringify(patch)]);
    const { code, stderr } = await lab.kubectl(["skerry", "-n", namespace, "migrate", vm.name]);
    expect(stderr).toMatch(/n\d lacks the CPU features newest-feature.*n\d lacks the CPU features newest-feature/);
    expect(code).toBe(1);
    await expectUndisturbed();
  });

  test("falls back to a restart where the VM allows that", async () => {
    await vm.change({ migration: { method: "LiveOrRestart" } });
    expect((await moves.run(vm)).status).toMatchObject({ phase: "Succeeded", method: "Restart" });
    node = await moves.expectOnlyCopy(vm);

    const targetNode = await moves.elsewhere(vm);
    const migration = await moves.copying(await moves.begin(vm, { ...CRAWLING, targetNode }));
    expect(migration.status.method).toBe("Live");
    await lab.node(targetNode).virsh("destroy", vm.domain);
    expect((await moves.finished(migration)).status).toMatchObject({ phase: "Succeeded", method: "Restart" });
    node = await moves.expectOnlyCopy(vm);
    expect(node).toBe(targetNode);
  });

  test("gives way to a stop", async () => {
    const migration = await moves.copying(await moves.begin(vm, CRAWLING));
    await vm.plugin("stop");
    expect(verdictOf(await moves.finished(migration)).reason).toBe("Overtaken");
    expect(await moves.expectOnlyCopy(vm, { state: undefined })).toBe(node);
  });
});

test("a stopped VM moves with every byte of its disks, and starts on its new node", async () => {
  const vm = await guest("parked", { ...TINY, ...EMPTY, state: "Stopped" });
  const checksum = async () => {
    const { nodeName = "", path = "" } = (await lab.client.get(Volume, { namespace, name: "parked.root" })).status;
    return lab
      .node(nodeName)
      .exec("sh", "-c", 'qemu-img convert -O raw "$0" /run/d.raw && sha256sum </run/d.raw', path);
  };
  await vm.ready();
  const before = await checksum();
  const targetNode = await moves.elsewhere(vm);
  await vm.plugin("move", "--to", targetNode);
  expect(await moves.expectOnlyCopy(vm, { state: undefined })).toBe(targetNode);
  expect(await checksum()).toBe(before);
  await vm.plugin("start");
  expect(await moves.expectOnlyCopy(vm)).toBe(targetNode);
  await vm.destroy();
  expect(await moves.traces(vm)).toEqual({});
});

test("a paused UEFI guest moves twice, and stays paused with its variables and its CD", async () => {
  const disks = [...(SMALL.disks ?? []), { name: "cd", type: "CDROM" as const, image: "tiny" }];
  const vm = await guest("sleeper", { ...SMALL, memory: "64Mi", firmware: "efi", disks, state: "Paused" });
  async function variables(): Promise<string> {
    const { nodeName = "", path = "" } = (await lab.client.get(Volume, { namespace, name: "sleeper.efi.vars" })).status;
    return path.replace("/var/lib/skerry", lab.node(nodeName).dataDir);
  }
  await vm.ready();
  const size = (await readFile(await variables())).length;
  for (const _ of [1, 2]) expect((await moves.run(vm)).status).toMatchObject({ phase: "Succeeded", method: "Live" });
  const node = lab.node(await moves.expectOnlyCopy(vm, { state: "paused", folders: 3 }));
  expect(await node.virsh("domblklist", vm.domain)).toMatch(/sda +\S+sleeper\.cd/);
  const store = await readFile(await variables());
  expect([store.length, store.toString("latin1", 40, 44)]).toEqual([size, "_FVH"]);
  await vm.destroy();
  expect(await moves.traces(vm)).toEqual({});
});

test("a move that makes no sense says why", async () => {
  const vm = await guest("rooted", { ...SMALL, migration: { method: "Never" } });
  const { nodeName = "" } = (await vm.ready()).status;
  const refusal = async (...args: string[]) =>
    (await lab.kubectl(["skerry", "-n", namespace, "migrate", ...args])).stderr;
  expect(await refusal("rooted")).toContain("spec.migration.method is Never");
  expect(await refusal("nobody")).toContain('"nobody" not found');
  await vm.change({ migration: { method: "Live" }, placement: { nodes: [nodeName] } });
  expect(await refusal("rooted", "--to", "n9")).toContain("there is no node n9");
  expect(await refusal("rooted", "--to", await moves.elsewhere(vm))).toContain("does not match spec.placement");

  await vm.change({ migration: { method: "Restart" }, placement: { nodes: ["n1", "n2", "n3"] } });
  const { path } = (await lab.client.get(Volume, { namespace, name: "rooted.data" })).status;
  await lab.node(nodeName).exec("touch", `${path}.snapshot`);
  const { instance } = (await vm.get()).status;
  expect(await refusal("rooted")).toContain("disk.qcow2.snapshot is not Skerry's, and would be lost");
  expect((await vm.ready()).status.instance).toBe(instance);
  await vm.destroy();
});
