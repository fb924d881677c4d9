import { cp, readdir, rm } from "node:fs/promises";
import { join } from "node:path";
import { afterAll, beforeAll, expect, onTestFinished, test } from "vitest";
import { DataDir } from "../cmd/data-dir.ts";
import { askAsMember } from "../cmd/membership/client.ts";
import { readTls } from "../cmd/pki/store.ts";
import { Secret } from "../resources/core/secret.ts";
import { Node } from "../resources/node.ts";
import { Client } from "../runtime/client.ts";
import { exists } from "../runtime/files.ts";
import { secretOf } from "../runtime/join-token.ts";
import { skerry, trySkerry } from "./support/command.ts";
import type { ControlPlane } from "./support/control-plane.ts";
import { type LoopbackNodes, loopbackNodes } from "./support/loopback-nodes.ts";

let nodes: LoopbackNodes;
let plane: ControlPlane;
let token: string;

beforeAll(async () => {
  nodes = await loopbackNodes();
  await skerry("init", ...nodes.server(1).flags);
  plane = await nodes.server(1).serve();
  token = await plane.kubectlOk(["skerry", "token", "--ttl", "1h"]);
});
afterAll(() => nodes?.end());

async function agentClient(dir: string): Promise<Client> {
  const client = new Client({ server: plane.connection.server, ...(await readTls(join(dir, "pki"), "agent")) });
  onTestFinished(() => client.close());
  return client;
}

test("a hypervisor gets a Node and a certificate, and none of the coordinators' secrets", async () => {
  const { name, address, dir, tryJoin } = nodes.server(2);
  expect((await tryJoin(plane, token)).stdout).toContain(`skerry up --dir ${dir}`);
  expect((await readdir(join(dir, "pki"))).sort()).toEqual(["agent.crt", "agent.key", "ca.crt"]);
  const node = await (await agentClient(dir)).get(Node, { name });
  expect(node).toMatchObject({ spec: { role: "Hypervisor" }, status: { member: { address } } });
  await expect(askAsMember(new DataDir(dir), name, "seat")).rejects.toThrow("no place in etcd");
  await expect(plane.client.patch(Node, { name }, { spec: { role: "Coordinator" } })).rejects.toThrow("cannot change");

  const member = { id: `${node.status.member?.id}`, address, port: 6443 };
  const agent = await agentClient(dir);
  const promote = async () => {
    const current = await agent.get(Node, { name });
    await agent.updateStatus(Node, { ...current, status: { ...current.status, member } });
  };
  await expect.poll(() => promote().catch(String)).toContain("written by `skerry join` alone");
});

test("the cluster keeps only a hash of a token", async () => {
  const stored = JSON.stringify(await plane.client.get(Secret, secretOf(token)));
  const secret = `${token.split(".")[2]}`;
  expect(stored).not.toContain(secret);
  expect(Object.keys(JSON.parse(stored).data).sort()).toEqual(["expires", "role"]);
});

test("an expired token is cleared away, and admits nobody", async () => {
  const brief = await plane.kubectlOk(["skerry", "token", "--ttl", "1s"]);
  await expect.poll(() => plane.client.find(Secret, secretOf(brief))).toBeUndefined();
  expect((await nodes.server(3).tryJoin(plane, brief)).stderr).toMatch(/token has expired/);
});

test.each([
  ["whose role was edited", () => token.replace("hypervisor", "coordinator"), /expired, or was withdrawn/],
  ["of another cluster", () => token.replace(/\.\w{64}\./, `.${"0".repeat(64)}.`), /not of the cluster that made/],
  ["that was cut short", () => token.slice(0, -1), /no join token/],
])("a token %s is refused, and leaves no node", async (_, edit, message) => {
  const { name, dir, tryJoin } = nodes.server(3);
  expect(await tryJoin(plane, edit())).toMatchObject({ code: 1, stderr: expect.stringMatching(message) });
  expect(await plane.client.find(Node, { name })).toBeUndefined();
  expect(await exists(join(dir, "skerry.json"))).toBe(false);
});

test("a newcomer cannot take the name or the address of a node", async () => {
  const { tryJoin } = nodes.server(4);
  expect((await tryJoin(plane, token, "--node-name", "n1")).stderr).toMatch(/there is a node n1 already/);
  expect((await tryJoin(plane, token, "--address", nodes.server(1).address)).stderr).toMatch(/is the address of n1/);
});

test("of two servers that ask for one name at once, one gets it", async () => {
  const outcomes = await Promise.all([5, 6].map((x) => nodes.server(x).tryJoin(plane, token, "--node-name", "twin")));
  expect(outcomes.map(({ code }) => code).sort()).toEqual([0, 1]);
});

test("a Node that was declared beforehand keeps its labels, and its role must match", async () => {
  await plane.client.create(Node, { metadata: { name: "n7", labels: { rack: "r1" } } });
  await plane.client.create(Node, { metadata: { name: "n8" }, spec: { role: "Coordinator" } });
  expect((await nodes.server(7).tryJoin(plane, token)).code).toBe(0);
  expect((await plane.client.get(Node, { name: "n7" })).metadata.labels).toEqual({ rack: "r1" });
  expect((await nodes.server(8).tryJoin(plane, token)).stderr).toMatch(/declared as a Coordinator/);
});

test("a join that was cut short can be repeated, and a finished one cannot", async () => {
  const { dir, tryJoin } = nodes.server(9);
  await tryJoin(plane, token);
  expect((await tryJoin(plane, token)).stderr).toMatch(/is the node n9 already/);
  await rm(join(dir, "skerry.json"));
  expect((await tryJoin(plane, token)).code).toBe(0);
});

test("a removed node can neither act, register nor renew, also once another has its name", async () => {
  const { name, dir, tryJoin } = nodes.server(10);
  await tryJoin(plane, token);
  const old = new DataDir(`${dir}.old`);
  await cp(dir, old.path, { recursive: true });
  const agent = await agentClient(old.path);
  expect((await askAsMember(old, name, "renew")).cert).toContain("CERTIFICATE");

  await plane.kubectlOk(["delete", "node", name]);
  await expect(agent.create(Node, { metadata: { name } })).rejects.toMatchObject({ code: 403 });
  await rm(dir, { recursive: true });
  expect((await tryJoin(plane, token)).code).toBe(0);
  await (await agentClient(dir)).get(Node, { name });
  await expect(agent.get(Node, { name })).rejects.toMatchObject({ code: 403 });
  await expect(askAsMember(old, name, "renew")).rejects.toThrow(/not the cluster's node n10/);
});

test("init refuses a folder that is a node, and an address that no other server reaches", async () => {
  expect((await trySkerry("init", ...nodes.server(1).flags)).stderr).toMatch(/is the node n1 already/);
  expect((await trySkerry("init", ...nodes.server(11).flags, "--address", "127.0.0.1")).stderr).toMatch(/cannot reach/);
});

test("a join names the coordinator that does not answer", async () => {
  const { stderr } = await nodes.server(12).tryJoin(plane, token, "--server", nodes.server(13).address);
  expect(stderr).toContain(`cannot reach a coordinator at ${nodes.server(13).address} port 6444`);
});
