// How runs begin and end. Each test has a VM of its own, and they run side by side.
import { afterAll, beforeAll, type TestContext, test } from "vitest";
import { findCondition, verdictOf } from "../resources/definition/conditions.ts";
import { RESTART_REQUIRED } from "../resources/virtual-machine.ts";
import { VirtualMachineInstance } from "../resources/virtual-machine-instance.ts";
import { exists } from "../runtime/files.ts";
import { clearNamespace, createNamespace, EMPTY, Guest, type Spec, TINY } from "./support/guests.ts";
import { sharedLab, type TestLab } from "./support/lab.ts";

const NAMESPACE = "lifecycle";
let lab: TestLab;

beforeAll(async () => {
  lab = await sharedLab();
  await createNamespace(lab.client, NAMESPACE);
});
afterAll(() => clearNamespace(lab, NAMESPACE));

async function running(name: string, spec: Spec, { onTestFinished }: TestContext): Promise<Guest> {
  const guest = await new Guest(lab, NAMESPACE, name).create(spec);
  onTestFinished(() => guest.destroy());
  await guest.ready();
  return guest;
}

const signalQemu = ({ domain }: Guest, signal: string) =>
  lab.exec("sh", "-c", `kill -${signal} $(cat /run/libvirt/qemu/${domain}.pid)`);

const domains = async () => (await lab.virsh("list", "--all", "--name")).split("\n");

test.concurrent("a power-off and a crash inside the guest each follow their own policy", async (context) => {
  const { expect } = context;
  const guest = await running("inside", { ...TINY, lifecycle: { onCrash: "Stop" } }, context);
  await guest.end("poweroff");
  expect(await guest.held("GuestShutdown")).toContain("kubectl skerry start inside");
  expect((await guest.get()).status).toMatchObject({ phase: "Stopped", run: 1 });

  await guest.plugin("start");
  await guest.end("crash");
  expect(await guest.held("Crashed")).toContain("spec.lifecycle.onCrash is Stop");
  expect((await guest.get()).status).toMatchObject({ phase: "Failed", run: 2 });
  await expect.poll(domains).not.toContain(guest.domain);

  await guest.plugin("stop");
  await guest.plugin("start");
  expect((await guest.get()).spec.lifecycle).toMatchObject({ onCrash: "Stop", onGuestShutdown: "Stop" });
});

test.concurrent("a guest that reboots stays in its run, and one that powers off is restarted on request", async (context) => {
  const { expect } = context;
  const guest = await running("again", { ...TINY, lifecycle: { onGuestShutdown: "Restart" } }, context);
  const before = await guest.bootId();
  await expect.poll(() => guest.boots()).toBe(1);
  await guest.end("reboot");
  await expect.poll(() => guest.boots(), { interval: 1000 }).toBe(2);
  expect(await guest.bootId()).not.toBe(before);
  expect((await guest.get()).status.run).toBe(1);
  await guest.end("poweroff");
  await guest.ready(2);
  expect(await guest.virsh("domstate")).toBe("running");
});

test.concurrent("a stop during early boot reaches the guest, long before its deadline", async (context) => {
  const guest = await running("early", { ...TINY, lifecycle: { gracePeriod: "1h" } }, context);
  await guest.change({ state: "Stopped" });
  await guest.ready();
  context.expect(await guest.plugin("logs")).toContain("reboot: Power down");
  context.expect((await guest.instance()).status.stopReason).toBe("Requested");
});

test.concurrent("a guest that ignores the power button is powered off at the deadline, which is no crash", async (context) => {
  const { expect } = context;
  const guest = await running("deaf", { ...EMPTY, lifecycle: { gracePeriod: "3s" } }, context);
  await guest.change({ state: "Stopped" });
  expect((await guest.ready()).status).toMatchObject({ phase: "Stopped", run: 1 });
  const { stopReason, stoppingSince = "", stoppedAt = "" } = (await guest.instance()).status;
  expect(stopReason).toBe("Requested");
  expect(Date.parse(stoppedAt) - Date.parse(stoppingSince)).toBeGreaterThanOrEqual(3000);
  expect(await lab.virsh("list", "--name")).not.toContain(guest.domain);
});

test.concurrent("a forced stop overtakes a graceful one, also that of a deletion", async (context) => {
  const { expect } = context;
  const guest = await running("forced", { ...EMPTY, lifecycle: { gracePeriod: "1h" } }, context);
  await guest.change({ state: "Stopped" });
  await guest.until(({ status }) => status.phase === "Stopping");
  expect(await guest.virsh("domstate")).toBe("running");
  await guest.plugin("stop", "--force");
  expect((await guest.instance()).status.stopReason).toBe("Requested");

  await guest.plugin("start");
  await lab.kubectlOk(["delete", "-n", NAMESPACE, "vm", "forced", "--wait=false"]);
  await guest.until(({ status }) => status.phase === "Stopping");
  await guest.plugin("stop", "--force");
  await expect.poll(domains).not.toContain(guest.domain);
});

test.concurrent("a VM goes through Paused, Stopped and Disabled, and keeps its UUID, MAC and address", async (context) => {
  const { expect } = context;
  const guest = await running("states", { ...EMPTY, interfaces: [{}], state: "Paused" }, context);
  const { uuid, interfaces = [] } = (await guest.get()).status;
  const runs = async () => {
    const selection = { namespace: NAMESPACE, fieldSelector: "spec.virtualMachine.name=states" };
    return (await lab.client.list(VirtualMachineInstance, selection)).items;
  };
  const become = async (state: Spec["state"]) => {
    await guest.change({ state });
    return (await guest.ready()).status;
  };
  expect(await guest.virsh("domstate")).toBe("paused");
  expect(await become("Running")).toMatchObject({ phase: "Running", run: 1 });
  expect(await guest.virsh("domstate")).toBe("running");
  expect(await become("Paused")).toMatchObject({ phase: "Paused", run: 1 });
  expect(await guest.virsh("domstate")).toBe("paused");

  expect(await become("Stopped")).toMatchObject({ phase: "Stopped", nodeName: "n1" });
  expect(await runs()).toHaveLength(1);
  expect(await become("Disabled")).not.toHaveProperty("nodeName");
  expect(await runs()).toEqual([]);
  expect(await domains()).not.toContain(guest.domain);

  expect(await become("Running")).toMatchObject({ phase: "Running", uuid, interfaces });
  expect(await guest.virsh("domuuid")).toBe(uuid);
  expect(await guest.virsh("domiflist")).toContain(interfaces[0]?.mac);
});

test.concurrent("an edit that cannot be applied live sets RestartRequired, until it is undone or applied", async (context) => {
  const { expect } = context;
  const guest = await running("edited", EMPTY, context);
  const required = async () => findCondition(await guest.ready(), RESTART_REQUIRED);
  await guest.change({ memory: "48Mi", cpus: 2 });
  expect(await required()).toMatchObject({
    status: "True",
    message: expect.stringContaining("spec.cpus, spec.memory"),
  });
  expect(await guest.definition()).toMatchObject({ cpus: 1, memoryBytes: 32 * 2 ** 20 });
  await guest.change({ memory: "32Mi", cpus: 1 });
  expect(await required()).toMatchObject({ status: "False" });

  await guest.change({ memory: "8Ti" });
  await expect(guest.plugin("restart")).rejects.toThrow("it keeps running, because it could not start again");
  expect((await guest.get()).status).toMatchObject({ phase: "Running", run: 1 });

  await guest.change({ memory: "48Mi" });
  await guest.ready(2);
  expect(await required()).toMatchObject({ status: "False" });
  expect(await guest.definition()).toMatchObject({ memoryBytes: 48 * 2 ** 20 });
});

test.concurrent("a QEMU that keeps dying is restarted, the third time after a pause", async (context) => {
  const guest = await running("dying", EMPTY, context);
  let killedAt = 0;
  for (const run of [1, 2, 3]) {
    await guest.ready(run);
    killedAt = Date.now();
    await signalQemu(guest, "KILL");
  }
  await guest.ready(4);
  const { spec, status } = await guest.instance();
  context.expect(spec.shortRuns).toBe(3);
  context.expect(Date.parse(status.startedAt ?? "") - killedAt).toBeGreaterThanOrEqual(5000);
});

test.concurrent("a QEMU that the host ends is not taken for a guest that shut itself down", async (context) => {
  const guest = await running("ended", EMPTY, context);
  await signalQemu(guest, "TERM");
  const vm = await guest.until((vm) => verdictOf(vm).state === "Stalled" || vm.status.run === 2);
  context.expect(vm.status.run).toBe(2);
});

test.concurrent("a start that libvirt refuses says why, and is tried again when the spec changes", async (context) => {
  const guest = await new Guest(lab, NAMESPACE, "refused").create({ ...EMPTY, cpu: { model: "Abacus" } });
  context.onTestFinished(() => guest.destroy());
  context.expect(await guest.held("StartFailed")).toContain("Abacus");
  await guest.change({ cpu: { model: "Nehalem" } });
  await guest.ready();
  context.expect(await guest.virsh("dumpxml")).toContain(">Nehalem</model>");
});

test.concurrent("a UEFI guest keeps its variables from run to run, and they go when it is deleted", async (context) => {
  const { expect } = context;
  const guest = await running("uefi", { ...TINY, memory: "256Mi", firmware: "efi" }, context);
  expect(await guest.sh("ls /sys/firmware")).toContain("efi");
  const store = (await guest.definition()).files.find((file) => file.endsWith(".fd")) ?? "";
  const onHost = store.replace("/var/lib/skerry", lab.dataDir);
  const checksum = async (file: string) => (await lab.exec("sha256sum", file)).slice(0, 64);
  await guest.change({ state: "Disabled" });
  await guest.ready();
  const written = await checksum(store);
  expect(written).not.toBe(await checksum("/usr/share/OVMF/OVMF_VARS_4M.fd"));

  await guest.change({ state: "Paused" });
  await guest.ready();
  expect((await guest.definition()).files).toContain(store);
  expect([await exists(onHost), await checksum(store)]).toEqual([true, written]);
  await guest.destroy();
  expect(await exists(onHost)).toBe(false);
  expect(await domains()).not.toContain(guest.domain);
});
