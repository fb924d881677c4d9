import { afterAll, afterEach, beforeAll, expect, test } from "vitest";
import { CLUSTER_NAME, Cluster } from "../resources/cluster.ts";
import { isReady, verdictOf } from "../resources/definition/conditions.ts";
import { Image } from "../resources/image.ts";
import { isFinished, Migration } from "../resources/migration.ts";
import { Network } from "../resources/network.ts";
import { Node } from "../resources/node.ts";
import { VirtualMachineInstance } from "../resources/virtual-machine-instance.ts";
import { minutes } from "../runtime/clock.ts";
import { waitFor } from "../runtime/wait.ts";
import { followKubectl } from "./support/background.ts";
import { clearNamespace, createNamespace, EMPTY, Guest, type Spec, TINY } from "./support/guests.ts";
import { sharedMultiLab, type TestLab } from "./support/lab.ts";
import { Moves } from "./support/moves.ts";

const namespace = "drain";

let lab: TestLab;
let moves: Moves;
const guests: Guest[] = [];

/** Makes VMs on a node, from which they are then free to go. */
async function populate(node: string, specs: Record<string, Spec>): Promise<Guest[]> {
  const made = await Promise.all(
    Object.entries(specs).map(async ([name, spec]) => {
      const disks = [{ name: "data", size: "8Mi" }];
      const guest = await new Guest(lab, namespace, name).create({
        ...EMPTY,
        disks,
        placement: { nodes: [node] },
        ...spec,
      });
      await guest.ready();
      await guest.change({ placement: { nodes: spec.placement?.nodes ?? ["n1", "n2", "n3"] } });
      return guest;
    }),
  );
  guests.push(...made);
  return made;
}

const domainsOn = async (node: string) =>
  (await lab.node(node).virsh("list", "--all", "--name"))
    .split("\n")
    .filter((name) => name.startsWith(namespace))
    .sort();
const limit = (migration: object) => lab.client.patch(Cluster, { name: CLUSTER_NAME }, { spec: { migration } });

beforeAll(async () => {
  lab = await sharedMultiLab();
  moves = new Moves(lab);
  await createNamespace(lab.client, namespace);
});
afterEach(async () => {
  await Promise.all(guests.splice(0).map((guest) => guest.destroy()));
  await lab.kubectlOk(["uncordon", "n1", "n2", "n3"]);
  await limit({ parallelPerNode: null, bandwidth: null });
});
afterAll(() => clearNamespace(lab, namespace));

test("a drain empties a node within the limit on parallel moves, and ready brings its VMs home", async () => {
  const all = await populate("n2", { a: {}, b: {}, c: {}, off: { state: "Stopped" } });
  const { resourceVersion } = await lab.client.list(VirtualMachineInstance, { namespace });
  const output = await lab.kubectlOk(["skerry", "drain", "n2"]);
  for (const { name } of all) expect(output).toMatch(`${namespace}/${name}: moved from n2 to n`);
  expect(await domainsOn("n2")).toEqual([]);
  expect(await lab.kubectlOk(["get", "node", "n2"])).toContain("SchedulingDisabled");

  const receiving = new Set<string>();
  let [most, arrived] = [0, 0];
  for await (const event of lab.client.watch(VirtualMachineInstance, { namespace, resourceVersion })) {
    if (event.type === "BOOKMARK") continue;
    const { metadata, spec } = event.object;
    if (spec.arrival?.stage === "Receiving") most = Math.max(most, receiving.add(metadata.uid).size);
    else if (receiving.delete(metadata.uid) && ++arrived === all.length) break;
  }
  expect(most).toBe(2);

  expect(await lab.kubectlOk(["skerry", "ready", "n2"])).toContain("node/n2 ready");
  for (const guest of all) {
    expect(await moves.expectOnlyCopy(guest, guest.name === "off" ? { state: undefined } : {})).toBe("n2");
  }
});

test("a drain names each VM that cannot move, moves the others, and ends when it is called off", async () => {
  const [free, pinned] = await populate("n2", {
    free: {},
    pinned: { placement: { nodes: ["n2"] } },
    rooted: { migration: { method: "Never" } },
  });
  await limit({ parallelPerNode: 1 });
  const { code, stderr } = await lab.kubectl(["skerry", "drain", "n2"]);
  expect(stderr).toMatch(/drain\/pinned: no node fits: n1 does not match spec.placement/);
  expect(stderr).toMatch(/drain\/rooted: its spec.migration.method is Never/);
  expect(code).toBe(1);
  expect((await free?.get())?.status.nodeName).not.toBe("n2");

  await lab.kubectlOk(["uncordon", "n2"]);
  const migrations = async () => (await lab.client.list(Migration, { namespace })).items;
  await expect.poll(async () => (await migrations()).every(isFinished)).toBe(true);
  await pinned?.change({ placement: { nodes: ["n1", "n2", "n3"] } });
  await pinned?.ready();
  const ofBlocked = (await migrations()).filter(({ spec }) => ["pinned", "rooted"].includes(spec.virtualMachine));
  expect(ofBlocked.map(({ status }) => status.phase)).toEqual(["Cancelled", "Cancelled"]);
  expect(await domainsOn("n2")).toEqual(["drain_pinned", "drain_rooted"]);
});

test("kubectl drain moves the guests, and does not claim success while one is left", async () => {
  const [loose, held] = await populate("n3", {
    loose: {},
    held: { disks: TINY.disks, migration: { method: "Never" } },
  });
  const refused = await lab.kubectl(["drain", "n3", "--timeout=4s"]);
  expect(refused.stderr).toContain("VM held cannot move: its spec.migration.method is Never");
  expect(refused.code).toBe(1);

  await loose?.until(({ status }) => status.nodeName !== "n3");
  await limit({ bandwidth: "3Mi" });
  // kubectl waits only for the Pods that it found at its start, so the guest must not stop before that.
  const output = followKubectl(lab, ["drain", "n3"]);
  await expect.poll(output).toContain("VM held cannot move");
  // When kubectl asks again, 5 s later, the disk is still being copied and the VM has no Pod.
  await held?.change({ migration: { method: "Restart" } });
  await expect.poll(output).toContain("node/n3 drained");
  expect((await held?.get())?.status.nodeName).not.toBe("n3");
  for (const guest of guests) expect(await moves.expectOnlyCopy(guest)).not.toBe("n3");
});

test("with a drained node off the cluster can be changed, and the node catches up", {
  timeout: minutes(6),
}, async () => {
  // The node that took the upload of the image is the one that would be missed.
  const node = (await lab.client.get(Image, { name: "tiny" })).status.nodeName ?? "";
  const create = (name: string, cidr: string) =>
    lab.client.create(Network, { metadata: { name }, spec: { ipv4: { cidr } } });
  await waitFor(lab.client, Network, (await create("old", "10.77.0.0/24")).metadata, isReady);
  await lab.kubectlOk(["skerry", "drain", node]);
  if ((await lab.primary()).name === node) await lab.kubectlOk(["skerry", "primary", node === "n1" ? "n2" : "n1"]);
  await lab.node(node).fault("crash");
  await waitFor(lab.client, Node, { name: node }, (now) => verdictOf(now).state !== "Ready");

  await lab.kubectlOk(["delete", "network", "old"]);
  await create("new", "10.78.0.0/24");
  const guest = await new Guest(lab, namespace, "meanwhile").create({
    ...TINY,
    ...EMPTY,
    interfaces: [{ network: "new" }],
  });
  guests.push(guest);
  await guest.ready();

  await lab.healAll();
  await lab.kubectlOk(["skerry", "ready", node]);
  await expect.poll(() => lab.node(node).exec("ip", "-brief", "link")).toMatch(/^(?!.*s[kv]-old)(?=.*sv-new)/s);
  await waitFor(lab.client, Node, { name: node }, ({ status }) =>
    (status.networks ?? []).some(({ name, problem }) => name === "new" && !problem),
  );
  await guest.plugin("migrate", "--to", node);
  expect(await moves.expectOnlyCopy(guest)).toBe(node);
  await guest.destroy();
  await lab.kubectlOk(["delete", "network", "new"]);
});
