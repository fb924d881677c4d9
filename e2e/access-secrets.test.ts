import { randomBytes } from "node:crypto";
import { readdir, readFile, stat } from "node:fs/promises";
import { join } from "node:path";
import { afterAll, beforeAll, expect, onTestFinished, test } from "vitest";
import { ConfigMap } from "../resources/core/config-map.ts";
import { Event } from "../resources/core/event.ts";
import { Namespace } from "../resources/core/namespace.ts";
import { Secret } from "../resources/core/secret.ts";
import { VirtualMachine } from "../resources/virtual-machine.ts";
import { Client } from "../runtime/client.ts";
import { type ControlPlane, startControlPlane } from "./support/control-plane.ts";
import { ask, grant, startSibling } from "./support/tenants.ts";

const VALUE = "correct-horse-battery";
const ENCODED = Buffer.from(VALUE).toString("base64");
const LEAK = new RegExp(`${VALUE}|${ENCODED}`);

let plane: ControlPlane;

const secret = (name: string, fields: object = { stringData: { password: VALUE } }) => ({
  apiVersion: "v1",
  kind: "Secret",
  metadata: { name },
  ...fields,
});
const auditLog = () => readFile(join(plane.dir, "audit.log"), "utf8");

beforeAll(async () => {
  process.env.SKERRY_LOG_LEVEL = "debug";
  plane = await startControlPlane().finally(() => delete process.env.SKERRY_LOG_LEVEL);
});
afterAll(() => plane.stop());

test("etcd's files hold no Secret in the clear, and a server with the same key reads it", async () => {
  await plane.apply(secret("stored"));
  await plane.client.create(ConfigMap, { metadata: { name: "control" }, data: { text: "plain-to-see" } });
  const wal = join(plane.dir, "etcd/member/wal");
  const files = (await readdir(wal)).filter((name) => name.endsWith(".wal"));
  const written = Buffer.concat(await Promise.all(files.map((name) => readFile(join(wal, name)))));
  expect(["plain-to-see", VALUE, ENCODED].filter((text) => written.includes(text))).toEqual(["plain-to-see"]);

  const sibling = await startSibling(plane);
  onTestFinished(sibling.close);
  const client = new Client({ ...plane.connection, server: sibling.server });
  expect((await client.get(Secret, { name: "stored" })).data).toEqual({ password: ENCODED });
});

test("a server with another master key refuses to start", async () => {
  await expect(startSibling(plane, { masterKey: randomBytes(32) })).rejects.toThrow("another master key");
});

test("no value shows in refusals, the log, the audit log, events or metrics", async () => {
  await plane.apply(secret("guarded", { immutable: true, stringData: { password: VALUE } }));
  const all = "/api/v1/namespaces/default/secrets";
  const one = `${all}/guarded?fieldManager=rival`;
  const other = Buffer.from(`${VALUE}!!!`).toString("base64");
  const mistakes: [method: string, path: string, type: string, body: object | string][] = [
    ["POST", all, "json", secret("bad", { data: { password: VALUE } })],
    ["POST", all, "json", secret("bad", { data: VALUE })],
    ["POST", all, "json", secret("bad", { stringData: { password: [VALUE] } })],
    ["POST", all, "json", secret("bad", { stringdata: { password: VALUE } })],
    ["POST", all, "json", secret("bad", { stringData: { "bad key": VALUE } })],
    ["POST", all, "json", secret("guarded")],
    ["POST", all, "json", `{"stringData": {"password": ${VALUE}}}`],
    ["POST", all, "yaml", `stringData:\n  password: "${VALUE}\n`],
    ["POST", all, "yaml", `stringData:\n  password: *${VALUE}\n`],
    ["POST", all, "yaml", `stringData:\n  password: ${VALUE}\n  password: ${VALUE}\n`],
    ["POST", all, "vnd.kubernetes.protobuf", `k8s\0${VALUE}`],
    ["PUT", one, "json", secret("guarded", { data: { password: other } })],
    ["PATCH", one, "merge-patch+json", { data: { password: other } }],
    ["PATCH", one, "json-patch+json", [{ op: "test", path: "/data/password", value: VALUE }]],
    ["PATCH", one, "json-patch+json", [{ op: "add", path: "/data/password/x", value: VALUE }]],
    ["PATCH", one, "json-patch+json", [{ op: "copy", from: "/data/password", path: "/immutable" }]],
    ["PATCH", one, "strategic-merge-patch+json", { data: { $patch: VALUE } }],
    ["PATCH", one, "apply-patch+yaml", secret("guarded", { data: { password: other } })],
    ["PATCH", one, "apply-patch+yaml", secret("guarded", { data: [VALUE] })],
  ];
  for (const [method, path, type, body] of mistakes) {
    const answer = await ask(plane.connection, method, path, body, { "content-type": `application/${type}` });
    expect(Math.floor(answer.code / 100), `${JSON.stringify(body)}: ${answer.body}`).toBe(4);
    expect(answer.body).not.toMatch(LEAK);
  }
  const places = [
    plane.log(),
    await auditLog(),
    JSON.stringify(await plane.client.list(Event)),
    (await ask(plane.connection, "GET", "/metrics")).body,
    await plane.kubectlOk(["get", "secrets", "-o", "wide"]),
  ];
  for (const text of places) expect(text).not.toMatch(LEAK);
});

test("the audit log says who changed what, read a Secret, opened a console or was refused", async () => {
  await plane.client.create(Namespace, { metadata: { name: "audited" } });
  const alice = await grant(plane, "alice", "-n", "audited");
  const web = { namespace: "audited", name: "web" };
  await alice.client.create(VirtualMachine, { metadata: web, spec: { memory: "128Mi" } });
  await alice.client.patch(VirtualMachine, web, { spec: { cpus: 2 } });
  await alice.client.find(Secret, web);
  await ask(alice.connection, "GET", "/apis/skerry.dev/v1/namespaces/audited/virtualmachines/web/console");
  await ask(alice.connection, "DELETE", "/api/v1/namespaces/default/configmaps/control");
  await alice.kubectlOk(["delete", "vm", "web", "--dry-run=server"]);
  const user = "system:serviceaccount:audited:alice";
  await plane.kubectlOk(["delete", "vm", "web", "-n", "audited", "--wait=false", `--as=${user}`]);

  const text = await auditLog();
  const entries = text
    .trim()
    .split("\n")
    .map((line) => JSON.parse(line));
  const vm = { ...web, resource: "virtualmachines", outcome: "stored", revision: expect.any(Number) };
  expect(entries.filter((entry) => entry.user === user)).toMatchObject([
    { ...vm, verb: "create", address: "127.0.0.1" },
    { ...vm, verb: "update", fields: ["spec.cpus"] },
    { ...web, verb: "get", resource: "secrets", outcome: "allowed" },
    { ...web, verb: "get", resource: "virtualmachines/console", outcome: "allowed" },
    { verb: "delete", namespace: "default", name: "control", outcome: "refused" },
    { ...vm, verb: "delete", impersonator: "admin" },
  ]);
  expect(entries).toContainEqual(expect.objectContaining({ user: "admin", resource: "serviceaccounts/token" }));
  expect(text + plane.log()).not.toContain(alice.connection.token);
  expect((await stat(join(plane.dir, "audit.log"))).mode & 0o777).toBe(0o600);
});
