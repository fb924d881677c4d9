import { spawn } from "node:child_process";
import { once } from "node:events";
import { afterAll, beforeAll, expect, onTestFinished, test } from "vitest";
import { inNode } from "../lab/exec.ts";
import { Lab } from "../lab/lab.ts";
import { verdictOf } from "../resources/definition/conditions.ts";
import { departureReport, VirtualMachineInstance } from "../resources/virtual-machine-instance.ts";
import { minutes } from "../runtime/clock.ts";
import { clearNamespace, createNamespace, EMPTY, Guest, type Spec } from "./support/guests.ts";
import { sharedMultiLab, type TestLab, type TestNode } from "./support/lab.ts";
import { BULKY, CRAWLING, Moves } from "./support/moves.ts";

const namespace = "migration-faults";

let lab: TestLab;
let moves: Moves;
let vm: Guest;

const nodeOf = async () => (await vm.get()).status.nodeName ?? "";

/**
 * A mark in the guest's own hardware, which moves with it and which no restart keeps: the scratch register of its
 * serial port. Unlike a byte of its CMOS it is reached in one step, so the firmware cannot come in between.
 */
const monitor = (guest: Guest, node: string, command: string) =>
  lab.node(node).virsh("qemu-monitor-command", guest.domain, "--hmp", command);
const isMarked = async (guest: Guest, node: string) => (await monitor(guest, node, "i /b 0x3ff")).includes("= 0x5a");

async function marked(name: string, spec: Spec): Promise<Guest> {
  const guest = await new Guest(lab, namespace, name).create(spec);
  const { nodeName = "" } = (await guest.ready()).status;
  expect(await isMarked(guest, nodeName)).toBe(false);
  await monitor(guest, nodeName, "o /b 0x3ff 0x5a");
  return guest;
}

async function expectSameGuestOnce(guest = vm): Promise<string> {
  const node = await moves.expectOnlyCopy(guest);
  expect(await isMarked(guest, node)).toBe(true);
  return node;
}

beforeAll(async () => {
  lab = await sharedMultiLab();
  moves = new Moves(lab);
  await createNamespace(lab.client, namespace);
  vm = await marked("pawn", { ...EMPTY, disks: [{ name: "data", size: "8Mi" }] });
});
afterAll(() => clearNamespace(lab, namespace));

/** A shell that waits in the node, so that the kill comes within milliseconds of its cue. */
async function aimAt(node: string, component: "agent" | "apiserver"): Promise<() => Promise<unknown>> {
  const script = `echo; read cue && kill -KILL $(cat /var/lib/skerry/run/${component}.pid)`;
  const [program = "", ...args] = await inNode(new Lab(lab.dir), node, ["sh", "-c", script]);
  const shell = spawn(program, args);
  onTestFinished(() => void shell.stdin.end());
  await once(shell.stdout, "data");
  return async () => {
    shell.stdin.write("\n");
    expect(await once(shell, "exit")).toEqual([0, null]);
  };
}

/** Keeps a node's agent from every API server, while it can still reach other agents. */
const silence = (node: TestNode) =>
  node.exec(
    "nft",
    "add table inet test; add chain inet test out { type filter hook output priority 0; }; add rule inet test out tcp dport 6443 drop",
  );
const unsilence = (node: TestNode) => node.tryExec(["nft", "delete table inet test"]);

const STEPS: Record<string, (instance: VirtualMachineInstance) => boolean> = {
  "the target is booked": ({ spec }) => spec.arrival?.stage === "Receiving",
  "it is being copied": (instance) => (departureReport(instance)?.sent ?? 0) > 0,
  "it changes sides": (instance) =>
    departureReport(instance)?.phase === "Sent" ||
    (instance.spec.arrival?.stage === "Receiving" && !!instance.status.arrival?.resumed),
  "the source is cleared": ({ spec }) => spec.departure?.stage === "Left",
};

const cases = ["the source's agent", "the target's agent", "the leading controller"].flatMap((victim) =>
  Object.keys(STEPS).map((step) => [victim, step] as const),
);

test.each(cases)("with %s killed when %s, one copy runs and the API names its node", async (victim, step) => {
  const [source, targetNode] = [await nodeOf(), await moves.elsewhere(vm)];
  const kill = await (victim.includes("agent")
    ? aimAt(victim.includes("source") ? source : targetNode, "agent")
    : aimAt((await lab.primary()).name, "apiserver"));
  const { resourceVersion } = await lab.client.list(VirtualMachineInstance, { namespace });
  const migration = await moves.begin(vm, { targetNode, bandwidth: step.includes("copied") ? "3Mi" : undefined });
  for await (const event of lab.client.watch(VirtualMachineInstance, { namespace, resourceVersion })) {
    if (event.type !== "BOOKMARK" && STEPS[step]?.(event.object)) break;
  }
  await kill();

  await lab.healAll();
  const { phase } = (await moves.finished(migration)).status;
  expect([phase, await expectSameGuestOnce()]).toBeOneOf([
    ["Succeeded", targetNode],
    ["Failed", source],
  ]);
  if (!victim.includes("agent") || /sides|cleared/.test(step)) expect(phase).toBe("Succeeded");
});

test("an agent that finished a move without the API, and then restarted, does not send it again", async () => {
  const [source, targetNode] = [lab.node(await nodeOf()), await moves.elsewhere(vm)];
  await lab.kubectlOk(["skerry", "primary", await moves.elsewhere(vm, targetNode)]);
  const target = lab.node(targetNode);
  const migration = await moves.copying(await moves.begin(vm, { targetNode, bandwidth: "2Mi" }));
  for (const node of [source, target]) await silence(node);
  await expect.poll(() => target.virsh("domstate", vm.domain).catch(String)).toBe("running");
  const openDisks = () =>
    target.exec("sh", "-c", `readlink /proc/$(cat /run/libvirt/qemu/${vm.domain}.pid)/fd/* | grep qcow2`);
  const disks = await openDisks();

  // As if not even its first report had been stored.
  await source.fault("kill-agent", "--for", "5m");
  const instance = [
    "vmi",
    "-n",
    namespace,
    (await vm.instance()).metadata.name,
    "--subresource=status",
    "--type=merge",
  ];
  await lab.kubectlOk(["patch", ...instance, "-p", '{"status":{"departure":null}}']);
  await unsilence(source);
  await source.fault("heal");
  await vm.until(({ status }) => status.nodeName === targetNode);
  await unsilence(target);

  expect((await moves.finished(migration)).status.phase).toBe("Succeeded");
  expect(await expectSameGuestOnce()).toBe(targetNode);
  expect(await openDisks()).toBe(disks);

  // The heartbeats that were lost could still make it pass for silent in the next test. A new agent beats at once.
  await target.kill("agent");
  await lab.healAll();
});

test("when a node dies, a guest that has just left it is kept, and one on its way there stays where it is", {
  timeout: minutes(6),
}, async () => {
  const primary = await lab.primary();
  if ((await nodeOf()) === primary.name) await moves.run(vm);
  const [doomed, targetNode] = [lab.node(await nodeOf()), await moves.elsewhere(vm)];
  const bulky = await marked("bulky", { ...BULKY, placement: { nodes: [primary.name] } });
  await bulky.change({ placement: { nodes: [primary.name, doomed.name] } });
  const inbound = await moves.copying(await moves.begin(bulky, { ...CRAWLING, targetNode: doomed.name }));
  const outbound = await moves.copying(await moves.begin(vm, { targetNode, bandwidth: "2Mi" }));
  // So it dies before it can say that the guest has left.
  await silence(doomed);
  await vm.until(({ status }) => status.nodeName === targetNode);
  await doomed.fault("crash");

  expect((await moves.finished(outbound)).status.phase).toBe("Succeeded");
  expect(await isMarked(vm, targetNode)).toBe(true);
  const ended = await moves.finished(inbound);
  expect([ended.status.phase, verdictOf(ended).message]).toEqual([
    "Failed",
    expect.stringMatching(`it lost node ${doomed.name}.*stays on ${primary.name}`),
  ]);
  expect(await primary.virsh("domstate", bulky.domain)).toBe("running");

  await lab.healAll();
  expect(await expectSameGuestOnce()).toBe(targetNode);
  expect(await expectSameGuestOnce(bulky)).toBe(primary.name);
});
