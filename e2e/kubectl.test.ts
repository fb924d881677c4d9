// Stock kubectl against a control plane without nodes. Each test has a namespace of its own.
import { writeFile } from "node:fs/promises";
import { join } from "node:path";
import { afterAll, beforeAll, beforeEach, describe, expect, test } from "vitest";
import { ConfigMap } from "../resources/core/config-map.ts";
import { Namespace } from "../resources/core/namespace.ts";
import { Secret } from "../resources/core/secret.ts";
import { ownedBy } from "../resources/definition/metadata.ts";
import { kinds } from "../resources/index.ts";
import { VirtualMachine } from "../resources/virtual-machine.ts";
import { pathOf } from "../runtime/client.ts";
import { followKubectl } from "./support/background.ts";
import type { CommandOptions } from "./support/command.ts";
import { type ControlPlane, startControlPlane } from "./support/control-plane.ts";
import { scratchDir } from "./support/scratch.ts";

let plane: ControlPlane;
let namespace: string;
let tests = 0;

beforeAll(async () => {
  plane = await startControlPlane();
});
afterAll(() => plane?.stop());
beforeEach(async () => {
  namespace = `test-${tests++}`;
  await plane.client.create(Namespace, { metadata: { name: namespace } });
});

/** The command's words are split at spaces. */
const attempt = (command: string, more: string[] = [], options?: CommandOptions) =>
  plane.kubectl(["-n", namespace, ...command.split(" "), ...more], options);

/** kubectl warns where it has to work around a server, so a warning fails too. */
async function kubectl(...args: Parameters<typeof attempt>): Promise<string> {
  const { code, stdout, stderr } = await attempt(...args);
  expect({ code, stderr }).toEqual({ code: 0, stderr: "" });
  return stdout.trim();
}

const piped = (document: object): [string[], CommandOptions] => [["-f", "-"], { input: JSON.stringify(document) }];
const disk = (name: string, size = "1Gi") => ({ name, size });
const vm = (spec: object = {}, metadata: object = {}) => ({
  apiVersion: "skerry.dev/v1",
  kind: "VirtualMachine" as const,
  metadata: { name: "web", namespace, ...metadata },
  spec: { memory: "1Gi", ...spec },
});
const listOf = (...items: object[]) => ({ apiVersion: "v1", kind: "List", items });
const create = (spec?: object) => plane.client.create(VirtualMachine, vm(spec));
const web = () => plane.client.get(VirtualMachine, { name: "web", namespace });
const names = async () =>
  (await plane.client.list(VirtualMachine, { namespace })).items.map(({ metadata }) => metadata.name);

describe("client-side apply", () => {
  test("creates, leaves alone, and removes what the file dropped but not what another added", async () => {
    const first = vm({ description: "old", disks: [disk("root"), disk("logs")] });
    expect(await kubectl("apply", ...piped(first))).toBe("virtualmachine.skerry.dev/web created");
    expect(await kubectl("apply", ...piped(first))).toBe("virtualmachine.skerry.dev/web unchanged");
    await kubectl("patch vm web -p", [JSON.stringify({ spec: { disks: [disk("data")] } })]);
    expect(await kubectl("apply", ...piped(vm({ disks: [disk("root", "2Gi")] })))).toMatch(/configured$/);
    const { spec } = await web();
    expect([spec.description, spec.disks]).toEqual([undefined, [disk("root", "2Gi"), disk("data")]]);
  });

  test("takes a List file, and finds a misspelt field in one", async () => {
    const settings = { apiVersion: "v1", kind: "ConfigMap", metadata: { name: "settings" }, data: { a: "b" } };
    expect(await kubectl("apply", ...piped(listOf(vm(), settings)))).toMatch(
      /web created\nconfigmap\/settings created/,
    );
    expect((await attempt("apply", ...piped(listOf(vm({ cpuz: 2 }))))).stderr).toContain('unknown field "cpuz"');
  });

  test("names a misspelt field and its right spelling", async () => {
    expect((await attempt("apply", ...piped(vm({ memmory: "1Gi" })))).stderr).toContain('did you mean "memory"?');
    expect(await names()).toEqual([]);
  });

  test("with --force deletes no VM or namespace whose change is refused", async () => {
    const { metadata } = await create();
    const home = { apiVersion: "v1", kind: "Namespace", metadata: { name: namespace, labels: { a: "b c" } } };
    const input = [vm({ memmory: "1Gi" }), vm({}, { resourceVersion: "1" }), home].map((one) => JSON.stringify(one));
    const { stderr } = await attempt("apply --force --validate=false -f -", [], { input: input.join("\n") });
    expect(stderr).toMatch(/did you mean "memory".*has been modified.*metadata\.labels\.a/s);
    expect((await web()).metadata).toMatchObject({ uid: metadata.uid, generation: 1 });
    expect((await plane.client.get(Namespace, { name: namespace })).status.phase).toBe("Active");
  });

  test("takes a kustomization", async () => {
    const dir = await scratchDir();
    const kustomization = {
      resources: ["vm.yaml"],
      namePrefix: "a-",
      secretGenerator: [{ name: "key", literals: ["a=b"] }],
    };
    await writeFile(join(dir, "vm.yaml"), JSON.stringify(vm()));
    await writeFile(join(dir, "kustomization.yaml"), JSON.stringify(kustomization));
    expect(await kubectl("apply -k", [dir])).toMatch(/^secret\/a-key-\w+ created/);
    expect(await names()).toEqual(["a-web"]);
  });
});

test.each([
  ["a label", "apply --prune -l app=shop --prune-allowlist skerry.dev/v1/VirtualMachine"],
  ["an ApplySet", "apply --server-side --prune --applyset shop"],
])("apply --prune by %s deletes what left the files, and nothing else", async (_name, command) => {
  const apply = (...wanted: string[]) => {
    const input = wanted.map((name) => JSON.stringify(vm({}, { name, labels: { app: "shop" } }))).join("\n");
    return kubectl(command, ["-f", "-"], { input, env: { KUBECTL_APPLYSET: "true" } });
  };
  await create();
  await apply("cart", "till");
  expect(await apply("cart")).toContain("till pruned");
  await expect.poll(names).toEqual(["cart", "web"]);
});

describe("server-side apply", () => {
  const apply = (manager: string) => `apply --server-side --field-manager ${manager}`;

  test("refuses to change another's field unless forced, and removes what its manager dropped", async () => {
    await kubectl(apply("git"), ...piped(vm({ cpus: 2, description: "old", disks: [disk("root")] })));
    const other = vm({ cpus: 4, disks: [disk("data")] });
    expect((await attempt(apply("ops"), ...piped(other))).stderr).toContain('conflict with "git": .spec.cpus');
    await kubectl(`${apply("ops")} --force-conflicts`, ...piped(other));
    await kubectl(apply("git"), ...piped(vm({ disks: [disk("root")] })));
    const { spec } = await web();
    expect([spec.cpus, spec.description, spec.disks]).toEqual([4, undefined, [disk("root"), disk("data")]]);
  });

  test("stores nothing in a dry run or when nothing changes", async () => {
    const settings = (a: string) => ({
      apiVersion: "v1",
      kind: "ConfigMap",
      metadata: { name: "settings" },
      data: { a },
    });
    const stored = () => plane.client.find(ConfigMap, { name: "settings", namespace });
    const dryRun = `${apply("git")} --dry-run=server -o jsonpath={.data.a}`;
    expect(await kubectl(dryRun, ...piped(settings("1")))).toBe("1");
    expect(await stored()).toBeUndefined();
    await kubectl(apply("git"), ...piped(settings("1")));
    const before = await stored();
    expect(await kubectl(dryRun, ...piped(settings("2")))).toBe("2");
    await kubectl(apply("git"), ...piped(settings("1")));
    expect(await stored()).toEqual(before);
  });

  test("takes over from client-side apply without a conflict, and hands back to it", async () => {
    await kubectl("apply", ...piped(vm({ cpus: 2, description: "old" })));
    await kubectl("apply --server-side", ...piped(vm({ cpus: 3, firmware: "efi" })));
    expect((await web()).spec).toMatchObject({ cpus: 3, firmware: "efi" });
    expect((await web()).spec.description).toBeUndefined();
    await kubectl("apply", ...piped(vm({ cpus: 3 })));
    expect((await web()).spec.firmware).toBe("bios");
  });

  test("on the status adds a condition beside Skerry's, and leaves the spec", async () => {
    await create();
    const status = { conditions: [{ type: "BackedUp", status: "True" }] };
    await kubectl(`${apply("backup")} --subresource status`, ...piped({ ...vm({ cpus: 8 }), status }));
    await kubectl("wait vm/web --for condition=BackedUp --timeout 2m");
    const { spec, metadata } = await web();
    expect(spec.cpus).toBe(1);
    expect(metadata.managedFields).toContainEqual(
      expect.objectContaining({ manager: "backup", subresource: "status" }),
    );
  });

  test("by many managers at once creates one object that has the fields of each", async () => {
    const managers = Array.from({ length: 12 }, (_, index) => `m${index}`);
    const reference = { name: "shared", namespace };
    const write = (fieldManager: string) =>
      plane.client.send({
        method: "PATCH",
        path: pathOf(ConfigMap, reference),
        query: { fieldManager },
        headers: { "content-type": "application/apply-patch+yaml" },
        body: { apiVersion: "v1", kind: "ConfigMap", data: { [fieldManager]: "" } },
      });
    for (const answer of await Promise.all(managers.map(write))) answer.resume();
    expect(Object.keys((await plane.client.get(ConfigMap, reference)).data ?? {}).sort()).toEqual(managers.sort());
    await expect(write("")).rejects.toThrow("fieldManager is required");
  });
});

test.each(["diff", "diff --server-side"])("%s shows a change and stores none", async (diff) => {
  const settings = (a: string) => ({
    apiVersion: "v1",
    kind: "ConfigMap",
    metadata: { name: "settings" },
    data: { a },
  });
  await kubectl(diff.replace("diff", "apply"), ...piped(settings("old")));
  expect(await attempt(diff, ...piped(settings("new")))).toMatchObject({
    code: 1,
    stdout: expect.stringMatching(/-\s+a: old\n\+\s+a: new/),
  });
  expect(await kubectl(diff, ...piped(settings("old")))).toBe("");
  expect((await attempt(diff, ...piped(vm()))).stdout).toMatch(/\+\s+state: Running/);
  expect(await names()).toEqual([]);
});

test("edit stores what the editor changed", async () => {
  await create({ disks: [disk("root")] });
  await kubectl("edit vm web", [], { env: { KUBE_EDITOR: "sed -i s/1Gi/2Gi/" } });
  expect((await web()).spec).toMatchObject({ memory: "2Gi", disks: [disk("root", "2Gi")] });
});

test.each([
  ["strategic", { spec: { disks: [disk("data")] } }, ["root", "data"]],
  ["merge", { spec: { disks: [disk("data")] } }, ["data"]],
  ["json", [{ op: "add", path: "/spec/disks/0", value: disk("data") }], ["data", "root"]],
])("a %s patch treats a list in its own way", async (type, patch, expected) => {
  await create({ disks: [disk("root")] });
  await kubectl(`patch vm web --type ${type} -p`, [JSON.stringify(patch)]);
  expect((await web()).spec.disks.map(({ name }) => name)).toEqual(expected);
});

test("replace swaps the whole spec, but not over a newer version", async () => {
  const stale = await create({ cpus: 2 });
  await kubectl("replace", ...piped(vm({ memory: "2Gi" })));
  expect((await attempt("replace", ...piped(stale))).stderr).toContain("the object has been modified");
  expect((await web()).spec).toMatchObject({ cpus: 1, memory: "2Gi" });
});

test("label and annotate add and remove, and get selects by the label", async () => {
  await create();
  await kubectl("label vm web tier=front old=yes");
  await kubectl("label vm web old-");
  await kubectl("annotate vm web note=<&>");
  const { labels, annotations, generation } = (await web()).metadata;
  expect([labels, annotations, generation]).toEqual([{ tier: "front" }, { note: "<&>" }, 1]);
  expect(await kubectl("get vm -o name -l", ["tier in (front),!old"])).toBe("virtualmachine.skerry.dev/web");
});

test.each(["plaintext", "plaintext-openapiv2"])("explain describes a field in %s", async (output) => {
  expect(await kubectl(`explain vm.spec.disks --output ${output}`)).toMatch(/size\s+<string>\s+It can grow/);
});

test("api-resources lists every kind, and get all shows VMs", async () => {
  const listed = (await kubectl("api-resources -o name")).split("\n");
  expect(listed).toEqual(
    expect.arrayContaining(kinds.map(({ plural, group }) => (group ? `${plural}.${group}` : plural))),
  );
  await create();
  expect(await kubectl("get all")).toMatch(/^NAME +PHASE.*\nvirtualmachine.skerry.dev\/web +Pending[^\n]*$/);
});

test("describe shows the object's events", async () => {
  await create();
  await expect.poll(() => kubectl("describe vm web")).toMatch(/Events:[\s\S]*NoNodeFits/);
});

test("get -w and wait see changes as they come", async () => {
  await create();
  const watched = followKubectl(plane, ["get", "vm", "-n", namespace, "-w", "--output-watch-events"]);
  await expect.poll(watched).toMatch(/ADDED +web +Pending/);
  const waited = kubectl("wait vm/web --for jsonpath={.status.phase}=Stopped --timeout 2m");
  await plane.client.patch(VirtualMachine, { name: "web", namespace }, { spec: { state: "Disabled" } });
  await waited;
  await kubectl("delete vm web --wait=false");
  await kubectl("wait vm/web --for delete --timeout 2m");
  await expect.poll(watched).toMatch(/MODIFIED +web +Stopped[\s\S]*DELETED +web/);
});

describe("delete --cascade", () => {
  const find = (name: string) => plane.client.find(ConfigMap, { name, namespace });
  async function family(finalizers: string[] = []) {
    const owner = await plane.client.create(ConfigMap, { metadata: { name: "owner", namespace } });
    const metadata = { name: "child", namespace, finalizers, ownerReferences: [ownedBy(owner)] };
    return plane.client.create(ConfigMap, { metadata });
  }

  test("background takes the dependents afterwards", async () => {
    await family();
    await kubectl("delete configmap owner --cascade=background");
    await expect.poll(() => find("child")).toBeUndefined();
  });

  test("foreground keeps the owner until they are gone", async () => {
    const child = await family(["example.com/hold"]);
    await kubectl("delete configmap owner --cascade=foreground --wait=false");
    await expect.poll(async () => (await find("child"))?.metadata.deletionTimestamp).toBeDefined();
    expect(await find("owner")).toBeDefined();
    await plane.client.patch(ConfigMap, child.metadata, { metadata: { finalizers: null } });
    await expect.poll(() => find("owner")).toBeUndefined();
  });

  test("orphan leaves them without an owner", async () => {
    await family();
    await kubectl("delete configmap owner --cascade=orphan");
    expect((await plane.client.get(ConfigMap, { name: "child", namespace })).metadata.ownerReferences).toBeUndefined();
  });
});

test("create makes a namespace, a secret and a configmap, byte for byte", async () => {
  const file = join(await scratchDir(), "blob");
  const bytes = Buffer.from([0, 255, 254, 10]);
  await writeFile(file, bytes);
  await kubectl(`create namespace ${namespace}-more`);
  await kubectl(`create secret generic key --from-file ${file} --from-literal empty=`);
  await kubectl(`create configmap settings --from-file ${file} --from-literal city=Tromsø`);
  const blob = bytes.toString("base64");
  expect((await plane.client.get(Namespace, { name: `${namespace}-more` })).status.phase).toBe("Active");
  expect((await plane.client.get(Secret, { name: "key", namespace })).data).toEqual({ blob, empty: "" });
  const { data, binaryData } = await plane.client.get(ConfigMap, { name: "settings", namespace });
  expect([data, binaryData]).toEqual([{ city: "Tromsø" }, { blob }]);
});

test("a token that could not do as asked is refused, with the way out", async () => {
  const { stderr } = await attempt("create secret generic old --type kubernetes.io/service-account-token");
  expect(stderr).toContain("use: kubectl create token");
  expect((await attempt("create token robot --audience vault")).stderr).toContain("leave out --audience");
});

test("OpenAPI v2 comes as JSON too, and every reference in it leads to a definition", async () => {
  const text = await kubectl("get --raw /openapi/v2");
  const referred = new Set(text.match(/(?<="#\/definitions\/)[^"]+/g));
  expect(referred).toContain("dev.skerry.v1.VirtualMachine");
  expect(new Set(Object.keys(JSON.parse(text).definitions))).toEqual(referred);
});
