import { afterAll, beforeAll, describe, expect, test } from "vitest";
import { limits } from "../../apiserver/limits.ts";
import { VirtualMachine } from "../../resources/virtual-machine.ts";
import { parseYaml } from "../../runtime/documents/yaml.ts";
import { type ControlPlane, startControlPlane } from "../support/control-plane.ts";
import { ask } from "./wire.ts";

const VMS = "/apis/skerry.dev/v1/namespaces/default/virtualmachines";

let plane: ControlPlane;
beforeAll(async () => {
  plane = await startControlPlane();
});
afterAll(() => plane?.stop());

const manifest = (spec: string, metadata = "") => `apiVersion: skerry.dev/v1
kind: VirtualMachine
metadata:
  name: web
${metadata}
spec:
${spec}
`;
const post = (type: string, body: string | Buffer, headers = {}) =>
  ask(plane.connection, `${VMS}?dryRun=All`, { body, headers: { "content-type": `application/${type}`, ...headers } });

describe("a mistake in a manifest, applied with kubectl", () => {
  test.each([
    ["memory in a lower-case m", manifest("  memory: 512m"), /spec\.memory: .*thousandths of a byte: write 512Mi/],
    ["memory without a unit", manifest("  memory: 2048"), /spec\.memory: needs a unit: write 2048Mi/],
    ["an unquoted yes", manifest("  memory: 1Gi\n  description: yes"), /spec\.description: .*put the value in quotes/],
    [
      "an unquoted no in a selector",
      manifest("  memory: 1Gi\n  placement: {nodeSelector: {gpu: no}}"),
      /spec\.placement\.nodeSelector\.gpu: .*put the value in quotes/,
    ],
    ["a misspelt field", manifest("  memory: 1Gi\n  cpuz: 2"), /unknown field "spec\.cpuz": did you mean "cpus"/],
    [
      "a block that is not indented",
      manifest("  memory: 1Gi\ndisks: []"),
      /"disks": check the indentation.*under spec/,
    ],
  ])("%s is named and explained, and a server dry run says the same", async (_, input, explanation) => {
    const apply = (...flags: string[]) => plane.kubectl(["apply", "-f", "-", ...flags], { input });
    const [real, dry] = await Promise.all([apply(), apply("--dry-run=server")]);
    expect(real).toMatchObject({ code: 1, stderr: expect.stringMatching(explanation) });
    expect(dry).toEqual(real);
    expect(await plane.client.find(VirtualMachine, { name: "web" })).toBeUndefined();
  });

  test("an unquoted true in a label is stopped by kubectl itself, and explained by the server", async () => {
    const input = manifest("  memory: 1Gi", "  labels: {public: true}");
    const { code, stderr } = await plane.kubectl(["create", "-f", "-"], { input });
    expect([code, stderr]).toEqual([1, expect.stringContaining("metadata.labels")]);
    expect((await post("yaml", input)).body.message).toMatch(/metadata\.labels\.public: .*put the value in quotes/);
  });

  test("a key that is there twice is refused with its path, where kubectl passes it on", async () => {
    const input = '{"metadata": {"name": "web"},\n"spec": {"memory": "1Gi", "memory": "2Gi"}}';
    const { code, stderr } = await plane.kubectl(["create", "--raw", VMS, "-f", "-"], { input });
    expect([code, stderr]).toEqual([1, expect.stringContaining('duplicate field "spec.memory" on line 2')]);
  });

  test("a fraction of a Gi comes back as it was written", async () => {
    const args = ["apply", "-f", "-", "--dry-run=server", "-o", "jsonpath={.spec.memory}"];
    expect(await plane.kubectlOk(args, { input: manifest("  memory: 1.2Gi") })).toBe("1.2Gi");
  });
});

test("the server reads YAML's plain scalars as kubectl does", async () => {
  const scalars =
    "yes, No, on, OFF, y, n, true, ~, 010, 0o17, 0x1f, 0b11, 1_000, 1e3, -0, +5, 1.5, .5, 08, 1:30, 52:54:00:12:34:56, 2026-01-02, '1', 1Gi";
  const input = `{apiVersion: v1, kind: ConfigMap, metadata: {name: a}, scalars: [${scalars}]}`;
  const args = ["create", "-f", "-", "--dry-run=client", "--validate=false", "-o", "json"];
  const converted = await plane.kubectlOk(args, { input: `---\n${input}` });
  expect(parseYaml(input)).toMatchObject({ scalars: JSON.parse(converted).scalars });
});

describe("a body as other systems save it", () => {
  const spec = { memory: "1Gi", description: "Zürich\n東京\n" };
  const texts = {
    yaml: manifest("  memory: 1Gi\n  description: |\n    Zürich\n    東京"),
    json: JSON.stringify({ metadata: { name: "web" }, spec }, null, 2),
  };
  const forms: Record<string, (text: string) => string | Buffer> = {
    "a byte-order mark": (text) => `\uFEFF${text}`,
    "UTF-16": (text) => Buffer.from(`\uFEFF${text}`, "utf16le"),
    "big-endian UTF-16": (text) => Buffer.from(`\uFEFF${text}`, "utf16le").swap16(),
    CRLF: (text) => text.replaceAll("\n", "\r\n"),
    CR: (text) => text.replaceAll("\n", "\r"),
  };

  test.each(Object.entries(forms))("gives the same object with %s", async (_, save) => {
    for (const [type, text] of Object.entries(texts)) {
      expect(await post(type, save(text)), type).toMatchObject({ code: 201, body: { spec } });
    }
  });

  test("gives the same object among empty documents", async () => {
    expect(await post("yaml", `---\n# none\n---\n${texts.yaml}---\n`)).toMatchObject({ code: 201, body: { spec } });
  });

  test("in a legacy code page is refused with the line", async () => {
    const { code, body } = await post("yaml", Buffer.from(texts.yaml, "latin1"));
    expect([code, body.message]).toEqual([400, expect.stringContaining("line 9 is not valid UTF-8")]);
  });
});

describe("a body past a limit", () => {
  const huge = JSON.stringify({ spec: { description: "x".repeat(limits.bodyBytes) } });
  const levels = Array.from({ length: 9 }, (_, at) => `l${at + 1}: &l${at + 1} [${Array(9).fill(`*l${at}`)}]`);

  test.each([
    ["of size", "json", huge, {}, 413, "larger than 3072Ki"],
    ["of size, sent in chunks", "json", huge, { "transfer-encoding": "chunked" }, 413, "larger than 3072Ki"],
    ["of nesting in JSON", "json", "[".repeat(100_000) + "]".repeat(100_000), {}, 400, "nested more than 64 deep"],
    ["of nesting in YAML", "yaml", "[".repeat(100_000), {}, 400, "nested more than 64 deep"],
    ["of aliases", "yaml", ["l0: &l0 [x]", ...levels].join("\n"), {}, 400, "aliases expand more than 100 times"],
  ])("%s is refused with that limit, and the server serves on", async (_, type, body, headers, code, words) => {
    expect(await post(type, body, headers)).toMatchObject({ code, body: { message: expect.stringContaining(words) } });
    expect((await ask(plane.connection, VMS)).code).toBe(200);
  });

  test("of what etcd can store is refused by name", async () => {
    const body = { metadata: { name: "big" }, data: { text: "x".repeat(limits.objectBytes) } };
    const refusal = await ask(plane.connection, "/api/v1/namespaces/default/configmaps", { body });
    expect(refusal).toMatchObject({ code: 413, body: { message: expect.stringContaining("ConfigMap big is larger") } });
  });
});
