import { join } from "node:path";
import { afterAll, beforeAll, expect, test } from "vitest";
import { ResourceQuota } from "../resources/core/resource-quota.ts";
import { Secret } from "../resources/core/secret.ts";
import { VirtualMachine } from "../resources/virtual-machine.ts";
import { Volume } from "../resources/volume.ts";
import { pathOf } from "../runtime/client.ts";
import { exists, readText } from "../runtime/files.ts";
import { openWebSocket } from "../runtime/web-socket.ts";
import type { TestCluster } from "./support/cluster.ts";
import { clearNamespace, createNamespace, Guest, type Spec, TINY } from "./support/guests.ts";
import { sharedLab, type TestLab } from "./support/lab.ts";
import { grant } from "./support/tenants.ts";

const namespace = "untrusted";
const ABNORMAL_CLOSURE = 1006;
const PASSWORD = "correct-horse-battery";

let lab: TestLab;
let tenant: TestCluster;
let guest: Guest;
/** The file that appears if a shell ever reads a tenant's text. */
let witness: string;
let text: string;

beforeAll(async () => {
  lab = await sharedLab();
  witness = join(lab.dir, "a-shell-ran");
  text = [
    `</description><devices><disk type='file'><source file='${witness}'/></disk></devices><description>`,
    `"; touch ${witness}; $(touch ${witness}) \`touch ${witness}\` ' | & \\ %s`,
    "<!-- ]]> <![CDATA[ <?xml ?> &amp; &lt; &#10; &undefined; \t ü 🪨",
  ].join("\n");
  await createNamespace(lab.client, namespace);
  const hard = { cpu: "1", storage: "2Gi" };
  await lab.client.create(ResourceQuota, { metadata: { namespace, name: "limits" }, spec: { hard } });
  tenant = await grant(lab, "mallory", "-n", namespace, "--role", "admin");
  await tenant.client.create(Secret, { metadata: { namespace, name: "web" }, stringData: { password: PASSWORD } });
  await tenant.client.create(VirtualMachine, {
    metadata: { namespace, name: "web", labels: { "example.com/a-b_c.d": "A-b_c.D" }, annotations: { note: text } },
    spec: { ...TINY, description: text },
  });
  guest = new Guest(lab, namespace, "web");
  await guest.ready();
});
afterAll(() => clearNamespace(lab, namespace));

test("a description full of XML, shell and newlines is only text in the domain", async () => {
  expect(await guest.virsh("desc")).toBe(text);
  const disks = await guest.virsh("domblklist");
  expect(disks.match(/^ *[sv]d[a-z] /gm)).toHaveLength(1);
  expect(disks).not.toContain(witness);
  expect(await exists(witness)).toBe(false);
});

test("every other field that reaches the node refuses such text", async () => {
  for (const bad of ["a'/><x y='", "$(reboot)", "a\nb", "a,b=c", "../../etc", "-oops", "a b"]) {
    const specs: Spec[] = [
      { disks: [{ name: bad, size: "1Mi" }] },
      ...["image", "pool", "volume", "size"].map((field) => ({ disks: [{ name: "a", size: "1Mi", [field]: bad }] })),
      ...["network", "mac", "address"].map((field) => ({ interfaces: [{ [field]: bad }] })),
      { cpu: { model: bad } },
      { bootOrder: [bad] },
      { placement: { nodes: [bad] } },
      { description: `${bad}\0` },
    ];
    const named = [{ name: bad }, { generateName: bad }];
    const labelled = [{ [bad]: "a" }, { a: bad }].map((labels) => ({ name: "a", labels }));
    const create = (metadata: object, spec: Spec = {}) =>
      tenant.client.create(VirtualMachine, { metadata: { namespace, ...metadata }, spec: { memory: "32Mi", ...spec } });
    const results = await Promise.allSettled([
      ...specs.map((spec) => create({ name: "a" }, spec)),
      ...[...named, ...labelled].map((metadata) => create(metadata)),
      tenant.client.create(Volume, { metadata: { namespace, name: bad }, spec: { size: "1Mi" } }),
    ]);
    expect(results, bad).toMatchObject(results.map(() => ({ reason: { code: 422 } })));
  }
});

test("a tenant's running VM is counted once against its quota", async () => {
  const { status } = await lab.client.get(Volume, { namespace, name: "web.root" });
  const used = async () => (await tenant.client.get(ResourceQuota, { namespace, name: "limits" })).status.used;
  await expect.poll(used).toEqual({ cpu: "1", storage: status.size });
});

test("an editor reaches into the guest, and a viewer only reads its log", async () => {
  await expect.poll(() => guest.boots()).toBe(1);
  expect(await tenant.kubectlOk(["skerry", "exec", "web", "--", "echo", "inside"])).toBe("inside");
  const viewer = await grant(tenant, "victor", "--role", "view");
  expect(await viewer.kubectlOk(["skerry", "logs", "web"])).toContain("guest ready");
  expect((await viewer.kubectl(["skerry", "exec", "web", "--", "true"])).stderr).toContain("virtualmachines/exec");
  expect((await viewer.kubectl(["skerry", "console", "web"])).stderr).toContain("virtualmachines/console");
});

test("revoking someone closes the console that they have open", async () => {
  const { connection } = await grant(tenant, "leaver");
  const socket = await openWebSocket(connection, pathOf(VirtualMachine, guest, "console"));
  const closed = new Promise((resolve) => socket.on("close", resolve).resume());
  await tenant.kubectlOk(["skerry", "revoke", "leaver"]);
  expect(await closed).toBe(ABNORMAL_CLOSURE);
});

test("no command line on the node holds a Secret, a token or a tenant's text", async () => {
  const commandLines = await lab.exec("ps", "-eww", "-o", "args");
  expect(commandLines).toContain(guest.domain);
  const values = [PASSWORD, Buffer.from(PASSWORD).toString("base64"), `${tenant.connection.token}`, witness];
  expect(values.filter((value) => commandLines.includes(value))).toEqual([]);
});

test("the real agent needs nothing that agents are refused", async () => {
  const lines = (await readText(join(lab.dataDir, "audit.log")))?.split("\n") ?? [];
  const here = lines.filter((line) => line.includes(`"${namespace}"`));
  expect(here).not.toEqual([]);
  expect(here.filter((line) => line.includes("system:node:") && !line.includes('"events"'))).toEqual([]);
});
