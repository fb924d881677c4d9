import { rm } from "node:fs/promises";
import { afterAll, beforeAll, expect, test } from "vitest";
import { CLUSTER_NAME, Cluster } from "../resources/cluster.ts";
import { isReady, verdictOf } from "../resources/definition/conditions.ts";
import { Node } from "../resources/node.ts";
import { skerry } from "./support/command.ts";
import { clearNamespace, createNamespace, EMPTY, Guest } from "./support/guests.ts";
import { sharedMultiLab, type TestLab } from "./support/lab.ts";

const namespace = "node-removal";
let lab: TestLab;

beforeAll(async () => {
  lab = await sharedMultiLab();
  await createNamespace(lab.client, namespace);
});
afterAll(async () => {
  await lab?.healAll();
  await clearNamespace(lab, namespace);
});

const cluster = () => lab.client.get(Cluster, { name: CLUSTER_NAME });
const reasonOf = async (name: string) => verdictOf(await lab.client.get(Node, { name })).reason;

test("a node with a VM is removed only once it is dead and given up, and a new server then takes its name", async () => {
  const n3 = lab.node("n3");
  const disks = [{ name: "data", size: "1Mi" }];
  const guest = await new Guest(lab, namespace, "doomed").create({ ...EMPTY, disks, placement: { nodes: ["n3"] } });
  await guest.ready();
  const remove = () => lab.kubectl(["delete", "node", "n3", "--wait=false"]);
  expect((await remove()).stderr).toContain(`it still holds VM ${namespace}/doomed, Volume ${namespace}/doomed.data`);

  await n3.fault("power-cut");
  await expect.poll(() => reasonOf("n3")).toBe("AgentSilent");
  expect((await remove()).stderr).toContain("kubectl annotate node n3 skerry.dev/abandoned=true");
  await lab.kubectlOk(["annotate", "node", "n3", "skerry.dev/abandoned=true"]);
  expect((await remove()).code).toBe(0);
  await expect.poll(async () => (await cluster()).status.coordinators?.length).toBe(2);
  await expect.poll(() => reasonOf("n3")).toBe("Removing");
  await guest.destroy();
  await expect.poll(() => lab.client.find(Node, n3)).toBeUndefined();

  await rm(n3.dataDir, { recursive: true });
  await n3.fault("heal");
  await skerry("lab", "up", "--dir", lab.dir);
  await expect.poll(async () => isReady(await cluster())).toBe(true);
  expect((await cluster()).status).toMatchObject({ readyNodes: 3, coordinators: { length: 3 } });
});
