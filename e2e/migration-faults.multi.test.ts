import { spawn } from "node:child_process";
import { once } from "node:events";
import { afterAll, beforeAll, expect, onTestFinished, test } from "vitest";
import { isReady, verdictOf } from "../resources/definition/conditions.ts";
import { Node } from "../resources/node.ts";
import { departureReport, VirtualMachineInstance } from "../resources/virtual-machine-instance.ts";
import { minutes } from "../runtime/clock.ts";
import { skerryCommand } from "../runtime/installation.ts";
import { waitFor } from "../runtime/wait.ts";
import { clearNamespace, createNamespace, EMPTY, Guest } from "./support/guests.ts";
import { sharedMultiLab, type TestLab, type TestNode } from "./support/lab.ts";
import { BULKY, CRAWLING, Moves } from "./support/moves.ts";

const namespace = "migration-faults";

let lab: TestLab;
let moves: Moves;
let vm: Guest;

const nodeOf = async () => (await vm.get()).status.nodeName ?? "";

/** A mark in the guest's own hardware, which moves with it and which no restart keeps: a byte of its CMOS. */
const monitor = (node: string, command: string) =>
  lab.node(node).virsh("qemu-monitor-command", vm.domain, "--hmp", command);
const mark = (node: string) => monitor(node, "o /b 0x70 0x7e").then(() => monitor(node, "o /b 0x71 0x5a"));
const readMark = (node: string) => monitor(node, "o /b 0x70 0x7e").then(() => monitor(node, "i /b 0x71"));

async function expectSameGuestOnce(): Promise<string> {
  const node = await moves.expectOnlyCopy(vm);
  expect(await readMark(node)).toContain("= 0x5a");
  return node;
}

beforeAll(async () => {
  lab = await sharedMultiLab();
  moves = new Moves(lab);
  await createNamespace(lab.client, namespace);
  vm = await new Guest(lab, namespace, "pawn").create({ ...EMPTY, disks: [{ name: "data", size: "8Mi" }] });
  await vm.ready();
  expect(await readMark(await nodeOf())).not.toContain("= 0x5a");
  await mark(await nodeOf());
});
afterAll(() => clearNamespace(lab, namespace));

/** A shell that waits in the node, so that the kill comes within milliseconds of its cue. */
async function aimAt(node: string, component: "agent" | "apiserver"): Promise<() => Promise<unknown>> {
  const script = `echo; read cue && kill -KILL $(cat /var/lib/skerry/run/${component}.pid)`;
  const [program, ...args] = skerryCommand("lab", "exec", "--dir", lab.dir, node, "--", "sh", "-c", script);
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

test("a guest that has arrived is kept when its old node dies before it can say so", {
  timeout: minutes(6),
}, async () => {
  const primary = (await lab.primary()).name;
  if ((await nodeOf()) === primary) await moves.run(vm);
  const source = lab.node(await nodeOf());
  const targetNode = await moves.elsewhere(vm);
  const migration = await moves.copying(await moves.begin(vm, { targetNode, bandwidth: "2Mi" }));
  await silence(source);
  await vm.until(({ status }) => status.nodeName === targetNode);
  await source.fault("crash");

  expect((await moves.finished(migration)).status.phase).toBe("Succeeded");
  expect(await readMark(targetNode)).toContain("= 0x5a");
  await source.fault("heal");
  await unsilence(source);
  await lab.healAll();
  expect(await expectSameGuestOnce()).toBe(targetNode);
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
});

test("a guest stays where it is when its target dies, and the target clears up when it returns", async () => {
  vm = await new Guest(lab, namespace, "bulky").create(BULKY);
  await vm.ready();
  await mark(await nodeOf());
  const source = await nodeOf();
  const targetNode = await moves.elsewhere(vm, (await lab.primary()).name);
  const migration = await moves.copying(await moves.begin(vm, { ...CRAWLING, targetNode }));
  await lab.node(targetNode).fault("crash");
  const ended = await moves.finished(migration);
  expect([ended.status.phase, verdictOf(ended).message]).toEqual([
    "Failed",
    expect.stringContaining(`stays on ${source}`),
  ]);
  expect(await lab.node(source).virsh("domstate", vm.domain)).toBe("running");

  await lab.healAll();
  await waitFor(lab.client, Node, { name: targetNode }, isReady);
  expect(await expectSameGuestOnce()).toBe(source);
});
