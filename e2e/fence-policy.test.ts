// When Skerry fences and when it holds back, with stand-ins for the nodes and a Redfish mock for each BMC.
import { afterAll, beforeAll, describe, expect, onTestFinished, test } from "vitest";
import { CLUSTER_NAME, Cluster } from "../resources/cluster.ts";
import { SYSTEM_NAMESPACE } from "../resources/core/namespace.ts";
import { Secret } from "../resources/core/secret.ts";
import { isCurrent, isReady, verdictOf } from "../resources/definition/conditions.ts";
import type { Fence } from "../resources/fence.ts";
import { FENCEABLE, FENCED, FENCING } from "../resources/fencing.ts";
import { Node } from "../resources/node.ts";
import { VirtualMachine } from "../resources/virtual-machine.ts";
import { hasEnded, VirtualMachineInstance } from "../resources/virtual-machine-instance.ts";
import type { Client } from "../runtime/client.ts";
import { waitFor } from "../runtime/wait.ts";
import { type ControlPlane, startControlPlane } from "./support/control-plane.ts";
import { eventually, FenceScene, type Server, SPARE } from "./support/fence-scene.ts";
import { answer, RESET } from "./support/redfish-mock.ts";

/** Vitest runs up to this many tests at once, and each has one node fail. */
const AT_ONCE = 5;

let plane: ControlPlane;
let client: Client;
let scene: FenceScene;

beforeAll(async () => {
  plane = await startControlPlane();
  client = plane.client;
  scene = await FenceScene.start(client, AT_ONCE);
  await scene.configure({ fencing: { cordonAfter: 2 } });
});
afterAll(async () => {
  await scene?.stop();
  await plane?.stop();
});

const inPhase = (phase: Fence["status"]["phase"]) => (fence: Fence) => fence.status.phase === phase;
const stepsOf = ({ status }: Fence) => status.timeline.map(({ step }) => step);
const outcomesOf = ({ status }: Fence) => Object.fromEntries(status.virtualMachines.map((vm) => [vm.name, vm.outcome]));
const vmWhen = (name: string, done: (vm: VirtualMachine) => boolean) => waitFor(client, VirtualMachine, { name }, done);
const cordon = (name: string, unschedulable: boolean) => client.patch(Node, { name }, { spec: { unschedulable } });
const isBack = (server: Server) => waitFor(client, Node, server, (node) => isReady(node) && !node.status.bar);

/** A server with one VM of the same name. */
async function serverWithVm(name: string): Promise<Server> {
  const server = await scene.addServer(name);
  await scene.addVm(name, name);
  return server;
}

/** The VM has the run that it began with, which nothing has ended, and no other. */
async function expectUntouched(vm: string, node = vm) {
  const runs = (await client.list(VirtualMachineInstance)).items.filter(({ spec }) => spec.virtualMachine.name === vm);
  expect(runs.map((run) => [run.spec.nodeName, run.spec.run, hasEnded(run)])).toEqual([[node, 1, false]]);
}

describe.concurrent("one node fails", () => {
  test("a BMC that reads off for a live node makes it unfenceable, and is not believed when the node falls silent", async () => {
    const server = await scene.addServer("miswired", {}, (bmc) => Object.assign(bmc, { power: "Off" }));
    await scene.addVm(server.name, server.name);
    expect(await scene.condition(Node, server.name, FENCEABLE, "WrongMachine")).toMatchObject({ status: "False" });
    server.hang();
    const fence = await scene.fenceOf(server.name, inPhase("Failed"));
    expect(verdictOf(fence).message).toContain("belongs to another machine");
    expect(server.bmc.commands).toEqual([]);
    await expectUntouched(server.name);
  });

  test("a node that is fenced again and again is cordoned when it returns", async () => {
    const server = await scene.addServer("flapping");
    for (const cordoned of [false, true]) {
      server.crash();
      await scene.fenceOf(server.name, inPhase("Recovered"));
      server.revive();
      expect((await isBack(server)).spec.unschedulable ?? false).toBe(cordoned);
    }
    await scene.fenceOf(server.name, (fence) => stepsOf(fence).includes("Cordoned"));
  });

  test("a silent BMC is no proof: the Node says why nothing recovers, and one confirmation releases its VMs", async () => {
    const server = await serverWithVm("blackout");
    server.bmc.silent = true;
    server.crash();
    const { status, message } = await scene.condition(Node, server.name, FENCED, "FenceFailed");
    expect(status).toBe("False");
    expect(message).toMatch(/does not answer.*kubectl skerry fence blackout --confirm-off/);
    await expectUntouched(server.name);

    await plane.kubectlOk(["skerry", "fence", server.name, "--confirm-off"]);
    await scene.runsOn(server.name, SPARE);
    expect(await scene.fencesOf(server.name)).toMatchObject([
      { spec: { cause: "Silence", confirmedOffBy: "admin" }, status: { proof: "OperatorConfirmed" } },
    ]);
    await waitFor(client, Node, server, ({ status }) => status.lastFence?.outcome === "Fenced");
  });

  test("a lost node's VMs are Unknown, and a stop, move or delete says that it waits for the fence", async () => {
    const server = await scene.addServer("lost");
    const names = ["to-stop", "to-move", "to-delete"];
    await Promise.all(names.map((name) => scene.addVm(name, server.name)));
    server.bmc.silent = true;
    server.crash();
    const fence = await scene.fenceOf(server.name, inPhase("Failed"));
    const waitsForFence = (vm: VirtualMachine) =>
      isCurrent(vm) && vm.status.phase === "Unknown" && verdictOf(vm).message.includes(`Fence ${fence.metadata.name}`);
    for (const name of names) await vmWhen(name, waitsForFence);

    await client.patch(VirtualMachine, { name: "to-stop" }, { spec: { state: "Stopped" } });
    await client.delete(VirtualMachine, { name: "to-delete" });
    const move = await plane.kubectl(["skerry", "migrate", "to-move"]);
    expect([move.code, move.stderr]).toEqual([1, expect.stringContaining(`Fence ${fence.metadata.name}`)]);
    for (const name of names) {
      await vmWhen(name, waitsForFence);
      await expectUntouched(name, server.name);
    }

    await plane.kubectlOk(["skerry", "fence", server.name, "--confirm-off"]);
    await vmWhen("to-stop", (vm) => isReady(vm) && vm.status.phase === "Stopped");
    await scene.runsOn("to-move", SPARE);
    await eventually(async () => expect(await client.find(VirtualMachine, { name: "to-delete" })).toBeUndefined());
  });

  test("a BMC that accepts the command and stays on holds recovery back until it reads off", async () => {
    const { name, bmc, hang } = await serverWithVm("lingering");
    bmc.readingsUntilOff = Infinity;
    hang();
    await eventually(() => expect(bmc.readings.filter((power) => power === "PoweringOff").length).toBeGreaterThan(5));
    const waiting = await scene.fenceOf(name, (fence) => verdictOf(fence).message.includes("its BMC to read off"));
    expect(waiting.status.proof).toBeUndefined();
    await expectUntouched(name);

    bmc.readingsUntilOff = 0;
    const fence = await scene.fenceOf(name, inPhase("Recovered"));
    expect([fence.status.proof, outcomesOf(fence)]).toEqual(["PowerOff", { [name]: "Restarted" }]);
    await scene.runsOn(name, SPARE);
  });

  test("a command that is rejected, because the node is off by then, is followed by a reading that fences it", async () => {
    const { name, bmc, hang } = await serverWithVm("already-off");
    bmc.routes[RESET] = (response) => {
      bmc.power = "Off";
      answer(response, 409, { error: { message: "Server is already powered off." } });
    };
    hang();
    const fence = await scene.fenceOf(name, inPhase("Recovered"));
    expect(stepsOf(fence)).toEqual(expect.arrayContaining(["PoweringOff", "PowerOff"]));
    await scene.runsOn(name, SPARE);
  });

  test("where there is room for only some of its VMs, those of the highest priority get it", async () => {
    const [server, small] = await Promise.all([
      scene.addServer("crowded"),
      scene.addServer("small", { memory: "3Gi" }),
    ]);
    // Neither the order of their names nor that of their creation is that of their priority.
    for (const [name, priority] of Object.entries({ a: 0, b: 5, c: 1, d: 9 })) {
      await scene.addVm(name, server.name, { memory: "1Gi", availability: { priority } }, small.name);
    }
    server.crash();
    const fence = await scene.fenceOf(server.name, inPhase("Recovered"));
    expect(outcomesOf(fence)).toEqual({ a: "Waiting", b: "Restarted", c: "Waiting", d: "Restarted" });
    expect(fence.status.virtualMachines.find(({ name }) => name === "c")?.message).toContain("memory");
  });

  test("a wrong password shows on the Node while it is well, until the Secret is corrected", async () => {
    const { name, bmc } = await scene.addServer("locked-out");
    const setPassword = (password: string) =>
      client.patch(Secret, { namespace: SYSTEM_NAMESPACE, name }, { stringData: { password } });
    await setPassword("mistyped");
    const { status, message } = await scene.condition(Node, name, FENCEABLE, "BmcRefused");
    expect([status, message]).toEqual(["False", expect.stringContaining(`Secret ${name}`)]);
    expect(message + plane.log()).not.toContain("mistyped");
    await setPassword(bmc.access.password);
    expect(await scene.condition(Node, name, FENCEABLE, "PowerControl")).toMatchObject({ status: "True" });
    expect(bmc.commands).toEqual([]);
  });
});

describe("the cluster", () => {
  test("switches a fenced node on again where its policy says so, and lets it back in", async () => {
    await scene.configure({ fencing: { afterPowerOff: "PowerOn" } });
    onTestFinished(() => scene.configure({ fencing: { afterPowerOff: "StayOff" } }));
    const server = await serverWithVm("cycled");
    server.hang();
    await scene.fenceOf(server.name, inPhase("Released"));
    expect(server.bmc.commands).toEqual(["ForceOff", "On"]);
    await isBack(server);
    await scene.runsOn(server.name, SPARE);
  });

  test("fences nobody in maintenance mode, says so, and catches up when that ends", async () => {
    const server = await serverWithVm("serviced");
    await scene.configure({ maintenance: true });
    onTestFinished(() => scene.configure({ maintenance: false }));
    expect(await scene.condition(Cluster, CLUSTER_NAME, FENCING, "Maintenance")).toMatchObject({ status: "False" });
    server.crash();
    await scene.condition(Node, server.name, FENCED, "Maintenance");
    expect(await scene.fencesOf(server.name)).toEqual([]);
    await expectUntouched(server.name);

    await scene.configure({ maintenance: false });
    await scene.runsOn(server.name, SPARE);
    expect(server.bmc.commands).toEqual([]);
  });

  test("switches nothing off when most nodes fall silent together, and reports the hold", async () => {
    await serverWithVm("one-of-many");
    const most = scene.servers.filter(({ name }) => name !== SPARE && !scene.standIns.silent.has(name));
    const acts = () =>
      Promise.all(most.map(async ({ name, bmc }) => [bmc.commands.length, (await scene.fencesOf(name)).length]));
    const before = await acts();
    for (const server of most) server.hang();
    expect(await scene.condition(Cluster, CLUSTER_NAME, FENCING, "ManySilent")).toMatchObject({ status: "False" });
    await Promise.all(most.map(({ name }) => scene.condition(Node, name, FENCED, "ManySilent")));

    for (const server of most) server.revive();
    await Promise.all(most.map(({ name }) => scene.condition(Node, name, FENCED, "NotFenced")));
    await scene.condition(Cluster, CLUSTER_NAME, FENCING, "Armed");
    expect(await acts()).toEqual(before);
    await expectUntouched("one-of-many");
  });

  test("finishes a recovery although its control plane is killed between the proof and the restarts", async () => {
    const [server, slow, closed] = await Promise.all([
      scene.addServer("interrupted"),
      scene.addServer("slow"),
      scene.addServer("closed"),
    ]);
    await scene.addVm("starting", server.name, {}, slow.name);
    await scene.addVm("unplaced", server.name, {}, closed.name);
    scene.standIns.busy.add(slow.name);
    await cordon(closed.name, true);
    server.crash();
    const { metadata } = await scene.fenceOf(server.name, inPhase("Recovering"));
    await plane.kill("apiserver");

    scene.standIns.busy.delete(slow.name);
    const fence = await scene.fenceOf(server.name, inPhase("Recovered"));
    expect(fence.metadata.uid).toBe(metadata.uid);
    expect(outcomesOf(fence)).toEqual({ starting: "Restarted", unplaced: "Waiting" });
    expect(fence.status.virtualMachines.find(({ name }) => name === "unplaced")?.message).toContain("cordoned");
    await cordon(closed.name, false);
    await scene.runsOn("unplaced", closed.name);
    await scene.fenceOf(server.name, (one) => outcomesOf(one).unplaced === "Restarted");
  });
});
