import { mkdirSync, mkdtempSync, rmSync, symlinkSync, writeFileSync } from "node:fs";
import type { Socket } from "node:net";
import { tmpdir } from "node:os";
import { dirname, join } from "node:path";
import { afterAll, afterEach, describe, expect, onTestFinished, test, vi } from "vitest";
import { stringify } from "yaml";
import { listenOnFreePort } from "../ports.ts";
import { type RenderRequest, render, where } from "./index.ts";
import { renderLimits } from "./rendering.ts";

type Files = Record<string, string | Buffer | { link: string }>;

const limits = { ...renderLimits };
afterEach(() => void Object.assign(renderLimits, limits));

const map = (name: string) => `apiVersion: v1\nkind: ConfigMap\nmetadata:\n  name: ${name}\ndata:\n  word: blå\n`;
const object = { apiVersion: "v1", kind: "ConfigMap", metadata: { name: "a" }, data: { word: "blå" } };

/** Beside the checkout lies outside.yaml. */
async function rendered(files: Files, request: Partial<RenderRequest> = {}) {
  const home = mkdtempSync(join(tmpdir(), "skerry-test-"));
  onTestFinished(() => rmSync(home, { recursive: true }));
  const root = join(home, "checkout");
  for (const [name, content] of Object.entries({ ...files, "../outside.yaml": map("outside") })) {
    mkdirSync(dirname(join(root, name)), { recursive: true });
    if (name.endsWith("/")) mkdirSync(join(root, name));
    else if (typeof content === "object" && "link" in content) symlinkSync(content.link, join(root, name));
    else writeFileSync(join(root, name), content);
  }
  const { objects, errors } = await render({ root, path: ".", namespace: "team", ...request });
  return { objects, errors: errors.map((error) => `${where(error)}: ${error.message}`) };
}

const errorsOf = async (files: Files, request?: Partial<RenderRequest>) =>
  (await rendered(files, request)).errors.join("\n");

describe("plain files", () => {
  test("a folder gives each object of its manifests once, with its file and its fields' lines", async () => {
    const { objects, errors } = await rendered({
      "a.yaml": `# Two.\n${map("a")}...\n---\n# Nothing.\n---\n${map("b")}---\n`,
      "deep/c.YML": `apiVersion: v1\nkind: List\nitems:\n- ${map("c").replaceAll("\n", "\n  ")}`,
      "deep/again.yaml": { link: "../a.yaml" },
      "deep/circle": { link: ".." },
      ".github/ci.yaml": "on: push",
      "README.md": "Text",
    });
    expect(errors).toEqual([]);
    expect(objects.map(({ name, place }) => [name, where(place()), place("data.word").line])).toEqual([
      ["a", "a.yaml:2", 7],
      ["b", "a.yaml:12", 17],
      ["c", "deep/c.YML:4", 9],
    ]);
  });

  const printed = {
    ...object,
    metadata: {
      name: "a",
      namespace: "team",
      uid: "1",
      resourceVersion: "7",
      creationTimestamp: null,
      finalizers: ["skerry.dev/cleanup"],
      ownerReferences: [{ uid: "2" }],
      annotations: { "kubectl.kubernetes.io/last-applied-configuration": "{}" },
    },
    status: {},
  };
  test.each<[string, string | Buffer]>([
    ["Notepad", `\uFEFF${map("a").replaceAll("\n", "\r\n")}`],
    ["PowerShell", Buffer.from(`\uFEFF${map("a").replaceAll("\n", "\r\n")}`, "utf16le")],
    ["kubectl get -o yaml", stringify({ apiVersion: "v1", items: [printed], kind: "List", metadata: {} })],
    ["kubectl get -o json", JSON.stringify(printed, null, "\t")],
    ["kubectl get --raw", JSON.stringify({ ...object, kind: "ConfigMapList", data: undefined, items: [printed] })],
    ["kubectl create -o json", `{"apiVersion": "v1", "kind": "List", "items": []}\n${JSON.stringify(object)}\n`],
  ])("what %s writes reads as a clean file does", async (_who, content) => {
    const { objects, errors } = await rendered({ "a.yaml": content });
    expect(errors).toEqual([]);
    expect(objects.map(({ fields }) => fields)).toEqual([{ ...object, metadata: { name: "a", namespace: "team" } }]);
  });

  test("a kind without namespaces loses the one that kustomize gives it", async () => {
    const { objects } = await rendered({
      "a.yaml": "{apiVersion: v1, kind: Namespace, metadata: {name: a, namespace: b}}",
    });
    expect(objects.map(({ fields }) => fields.metadata)).toEqual([{ name: "a" }]);
  });

  test.each([
    [map("b").replace("apiVersion", "apiversion"), /^a.yaml:8: .*write apiVersion, not apiversion$/],
    [map("b").replace("apiVersion", "apiVerison"), /^a.yaml:8: this document has no apiVersion/],
    [map("b").replace("v1", "v2"), /^a.yaml:8: .*write apiVersion: v1$/],
    [map("b").replace("ConfigMap", "Configmap"), /^a.yaml:9: .*write ConfigMap$/],
    [map("b").replace("ConfigMap", "Deployment"), /^a.yaml:9: Skerry has no kind "Deployment"/],
    [map("1"), /^a.yaml:11: .*put it in quotes$/],
    [map("b\n  ownerReferences: [{}]"), /^a.yaml:12: b would be deleted with its owner/],
    [map("a\n  namespace: team"), /^a.yaml:8: ConfigMap team\/a is also in a.yaml:1/],
    [map("b") + map("c"), /^a.yaml:14: duplicate field "apiVersion"/],
    [map("b").replace("  name", "\tname"), /^a.yaml:11: .*not tabs$/],
    ["apiVersion: v1\nkind: List\nitem: []", /^a.yaml:9: a List needs a list named items/],
    ["apiVersion: v1\nkind: List\nitems:\n-\n", /^a.yaml:11: this is no object/],
    ["<<<<<<< HEAD", /^a.yaml:8: this is no object/],
  ])("a mistake is an error at its line, and is never dropped: %j", async (second, error) => {
    expect(await errorsOf({ "a.yaml": `${map("a")}---\n${second}` })).toMatch(error);
  });

  test("each file with a mistake is named", async () => {
    expect(await errorsOf({ "a.yaml": Buffer.from(map("a"), "latin1"), "b.json": '{"a": [' })).toMatch(
      /^a.yaml:6: .*save it as UTF-8\nb.json:1: /,
    );
  });

  test("an empty file is an error, and one with only a comment is none", async () => {
    expect(await errorsOf({ "a.yaml": "\r\n", "b.yaml": "# Later." })).toMatch(/^a.yaml: this file is empty.*$/);
  });

  test("a path that is missing, outside or Git's own is an error", async () => {
    const files = { "a.yaml": map("a"), ".git/a.yaml": map("a") };
    expect(await errorsOf(files, { path: "prod" })).toMatch(/^prod: this is not there/);
    expect(await errorsOf(files, { path: "../outside.yaml" })).toMatch(/outside the repository/);
    expect(await errorsOf(files, { path: ".git" })).toMatch(/Git's own/);
    expect(await errorsOf(files, { helm: {} })).toMatch(/no Chart.yaml/);
  });

  test("a submodule is an error, filled or not", async () => {
    const files = { ".gitmodules": "\tpath = unfilled\n", "filled/.git": "", "unfilled/": "", "empty/": "" };
    expect(await errorsOf(files)).toMatch(/^filled: .*submodule.*\nunfilled: .*submodule.*$/);
  });

  test("a link out of the checkout gets one answer, whether or not it leads to a file", async () => {
    const there = await rendered({ "a.yaml": { link: "../outside.yaml" } });
    expect(there).toEqual({ objects: [], errors: [expect.stringContaining("leads out of the repository")] });
    expect(await rendered({ "a.yaml": { link: "../missing.yaml" } })).toEqual(there);
  });

  test.each([
    [{ bytes: 100 }, /comes to over/],
    [{ data: 300 }, /expands to over/],
    [{ files: 2 }, /has over 2 files/],
    [{ objects: 1 }, /has over 1 objects/],
    [{ documentTokens: 10 }, /split it into several/],
    [{ seconds: 0 }, /takes over 0 s/],
  ])("the limit %j is an error", async (limit, error) => {
    Object.assign(renderLimits, limit);
    expect(await errorsOf({ "a.yaml": map("a"), "b.yaml": map("b") })).toMatch(error);
  });
});

describe("before a tool runs", async () => {
  const { server, port } = await listenOnFreePort();
  const connections = vi.fn((socket: Socket) => socket.destroy());
  server.on("connection", connections);
  afterEach(() => expect(connections).not.toHaveBeenCalled());
  afterAll(() => void server.close());
  const URL = `http://127.0.0.1:${port}/a.yaml`;
  const builtin = (kind: string) => `{apiVersion: builtin, kind: ${kind}, metadata: {name: a}, path: "${URL}"}`;

  test.each([
    ...[URL, `ssh://git@127.0.0.1:${port}/base`, `git::${URL}`].map((url) => `resources: ["${url}"]`),
    ...["bases", "components", "crds", "configurations", "patchesStrategicMerge", "transformers"].map(
      (field) => `${field}: ["${URL}"]`,
    ),
    ...["patches", "patchesJson6902", "replacements"].map((field) => `${field}: [{path: "${URL}"}]`),
    ...[`files: ["key=${URL}"]`, `envs: ["${URL}"]`, `env: "${URL}"`].map((from) => `secretGenerator: [{${from}}]`),
    `openapi: {path: "${URL}"}`,
  ])("a base may not name another host: case %#", async (line) => {
    const files = { "kustomization.yaml": "resources: [base]", "base/kustomization.yaml": `namespace: a\n${line}` };
    expect(await errorsOf(files)).toMatch(/^base\/kustomization.yaml:2: this names another host/);
  });

  test.each([
    ["resources: [../outside.yaml]", /outside the repository/],
    ["configMapGenerator: [{files: [/outside.yaml]}]", /outside the repository/],
    ["resources: [link.yaml]", /leads out of the repository/],
    ["resources: [plain]", /plain needs one kustomization.yaml/],
    ["resources: [plain/list.yaml]", /^plain\/list.yaml:1: a List needs/],
    ["resource: [a.yaml]", /write resources$/],
    [`patches: [{Path: "${URL}"}]`, /write path$/],
    ["helmCharts: [{name: a}]", /would run Helm/],
    ["generators: [a.yaml]", /would run plugins/],
    [`transformers: ['${builtin("PatchTransformer")}']`, /is a plugin, or reads files/],
    ["transformers: [plain/plugin.yaml]", /^plain\/plugin.yaml:1: this transformer is a plugin/],
    ["# Nothing.", /a kustomization is one document/],
  ])("a kustomization is refused: case %#", async (line, error) => {
    const files = {
      "kustomization.yaml": line,
      "link.yaml": { link: "../outside.yaml" },
      "plain/list.yaml": "{apiVersion: v1, kind: List, item: []}",
      "plain/plugin.yaml": "{apiVersion: example.com/v1, kind: LabelTransformer}",
    };
    expect(await errorsOf(files)).toMatch(error);
  });

  test.each<[Files, RegExp]>([
    [{ "files/key": { link: "../../outside.yaml" } }, /^files\/key: .*leads out of the repository/],
    [{ "charts/self": { link: ".." } }, /^charts\/self: this link leads in a circle/],
    [{ "values.schema.json": `{\n"not": {"$ref": "${URL}"}}` }, /^values.schema.json:2: this \$ref leaves the file/],
    [{ "charts/a/values.schema.json": '{"$schema": "file:///a"}' }, /this \$schema leaves the file/],
    [{ "values.yaml": "disks: 1\ndisks: 2" }, /^values.yaml:2: duplicate field/],
    [{ "kustomization.yaml": "" }, /has both Chart.yaml and kustomization.yaml/],
  ])("a chart is refused: case %#", async (files, error) => {
    expect(await errorsOf({ "Chart.yaml": "name: web", ...files })).toMatch(error);
  });

  test("a chart's values come from the repository alone", async () => {
    const helm = { valuesFiles: ["../outside.yaml"] };
    expect(await errorsOf({ "Chart.yaml": "name: web" }, { helm })).toMatch(/outside the repository/);
  });
});
