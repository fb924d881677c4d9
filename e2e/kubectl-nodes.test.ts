// The core views of nodes and of running VMs. The test stands in for the node's agent.
import { afterAll, beforeAll, expect, onTestFinished, test } from "vitest";
import { Node } from "../resources/node.ts";
import { VirtualMachine } from "../resources/virtual-machine.ts";
import { VirtualMachineInstance } from "../resources/virtual-machine-instance.ts";
import { followKubectl } from "./support/background.ts";
import { type ControlPlane, startControlPlane } from "./support/control-plane.ts";
import { beat } from "./support/heartbeats.ts";
import { ask } from "./support/tenants.ts";

let plane: ControlPlane;

beforeAll(async () => {
  plane = await startControlPlane();
});
afterAll(() => plane?.stop());

const kubectl = (command: string, ...more: string[]) => plane.kubectlOk([...command.split(" "), ...more]);
const refusal = async (command: string, ...more: string[]) =>
  (await plane.kubectl([...command.split(" "), ...more])).stderr;
const setStatus = (resource: string, status: object) =>
  kubectl(`patch ${resource} --subresource status --type merge -p`, JSON.stringify({ status }));

/** A node that is Ready until the test ends. Returns what reads its stored form. */
async function liveNode(name: string): Promise<() => Promise<Node>> {
  const { client } = plane;
  await client.create(Node, { metadata: { name }, spec: { role: "Coordinator", reservedMemory: "2Gi" } });
  let sent: Promise<unknown> = beat(client, name);
  const timer = setInterval(() => {
    // A test may delete the Node.
    sent = beat(client, name).catch(() => {});
  }, 1000);
  onTestFinished(async () => {
    clearInterval(timer);
    await sent;
  });
  await setStatus(`nodes.skerry.dev/${name}`, {
    capacity: { cpus: 4, memory: "10Gi" },
    allocatable: { cpus: 4, memory: "8Gi" },
    usage: { cpuMillis: 1000, memory: "4Gi", time: new Date().toISOString() },
    virtualization: "Emulation",
    machineTypes: ["pc-q35-7.2"],
  });
  await kubectl(`wait node/${name} --for condition=Ready --timeout 2m`);
  return () => client.get(Node, { name });
}

test("cordon, taint and label change the stored node, and leave what the view does not show", async () => {
  const stored = await liveNode("n1");
  const rest = { role: "Coordinator", reservedMemory: "2Gi" };
  await kubectl("cordon n1");
  await kubectl("taint node n1 gpu=yes:NoSchedule");
  await kubectl("label node n1 rack=a");
  expect((await stored()).spec).toEqual({
    ...rest,
    unschedulable: true,
    taints: [{ key: "gpu", value: "yes", effect: "NoSchedule" }],
  });
  expect(await kubectl("get nodes -l rack=a --field-selector spec.unschedulable=true")).toMatch(
    /\nn1 +Ready,SchedulingDisabled +Coordinator/,
  );
  await kubectl("uncordon n1");
  await kubectl("taint node n1 gpu-");
  await kubectl("label node n1 rack-");
  await plane.kubectlOk(["replace", "-f", "-"], {
    input: '{"apiVersion":"v1","kind":"Node","metadata":{"name":"n1"}}',
  });
  expect((await stored()).spec).toEqual({ ...rest, unschedulable: false });
});

test("what a node cannot do is refused rather than dropped", async () => {
  await liveNode("n2");
  expect(await refusal("taint node n2 a=b:NoExecute")).toContain("must be one of: NoSchedule, PreferNoSchedule");
  expect(await refusal("patch node n2 -p", '{"spec":{"reservedMemory":"1Gi"}}')).toContain("nodes.skerry.dev");
  const made = await plane.kubectl(["create", "-f", "-"], {
    input: '{"apiVersion":"v1","kind":"Node","metadata":{"name":"x"}}',
  });
  expect(made.stderr).toContain("made by its agent");
});

test("both forms of a node share their field managers", async () => {
  const stored = await liveNode("n3");
  const apply = (apiVersion: string, manager: string, spec: object) =>
    plane.kubectl(["apply", "--server-side", "--field-manager", manager, "-f", "-"], {
      input: JSON.stringify({ apiVersion, kind: "Node", metadata: { name: "n3" }, spec }),
    });
  await apply("v1", "ops", { unschedulable: true });
  expect((await apply("skerry.dev/v1", "git", { unschedulable: false })).stderr).toContain(
    '"ops": .spec.unschedulable',
  );
  await apply("v1", "ops", {});
  expect((await stored()).spec).toMatchObject({ unschedulable: false, role: "Coordinator" });
});

test("top shows the use of a node that reports, and delete removes the stored node", async () => {
  await liveNode("n4");
  await plane.client.create(Node, { metadata: { name: "silent" } });
  const table = await kubectl("top node");
  expect(table).toMatch(/\nn4 +1000m +25% +4096Mi +50%/);
  expect(table).toMatch(/\nsilent +<unknown>/);
  await kubectl("delete node silent");
  expect(await plane.client.find(Node, { name: "silent" })).toBeUndefined();
});

test("a run shows as a Pod, which drain would evict and nothing can delete, until it ends", async () => {
  await liveNode("n5");
  const watched = followKubectl(
    plane,
    "get pods -w --output-watch-events --field-selector spec.nodeName=n5".split(" "),
  );
  await plane.client.create(VirtualMachine, {
    metadata: { name: "web" },
    spec: { memory: "2Gi", interfaces: [], placement: { nodes: ["n5"] } },
  });
  await expect.poll(watched).toMatch(/ADDED +web/);
  const { items } = await plane.client.list(VirtualMachineInstance);
  const name = items[0]?.metadata.name;
  await setStatus(`vmi/${name}`, { phase: "Running" });

  expect(await kubectl("describe node n5")).toMatch(new RegExp(`default +${name} +1 \\(25%\\).* 2Gi \\(25%\\)`));
  expect(await kubectl(`describe pod ${name}`)).toMatch(/Status: +Running[\s\S]*Controlled By: +VirtualMachine\/web/);
  expect(await kubectl("get all -o name")).not.toContain("pod/");
  expect(await kubectl("drain n5 --dry-run=client")).toContain(`evicting pod default/${name}`);
  expect(await refusal(`delete pod ${name}`)).toContain("kubectl skerry stop");
  expect(await refusal("drain n5 --disable-eviction")).toContain("kubectl skerry stop");
  const eviction = { apiVersion: "policy/v1", kind: "Eviction", metadata: { name } };
  const refused = await ask(plane.connection, "POST", `/api/v1/namespaces/default/pods/${name}/eviction`, eviction);
  // With a Retry-After, kubectl drain would keep the reason to itself for ten more tries.
  expect([refused.code, refused.headers["retry-after"]]).toEqual([429, undefined]);

  await setStatus(`vmi/${name}`, { phase: "Stopped", stopReason: "GuestShutdown" });
  await expect.poll(watched).toMatch(/DELETED +web/);
  expect(await refusal(`get pod ${name}`)).toContain(`pods "${name}" not found`);
  expect(await kubectl("get pods -A -o name")).toBe("");
});
