import { once } from "node:events";
import { mkdir, symlink } from "node:fs/promises";
import { createServer } from "node:http";
import type { AddressInfo } from "node:net";
import { join } from "node:path";
import { afterEach, beforeEach, describe, expect, onTestFinished, test, vi } from "vitest";
import { findProgram } from "../runtime/programs.ts";
import { type RenderRequest, render, where } from "../runtime/render/index.ts";
import { renderLimits } from "../runtime/render/rendering.ts";
import { confined } from "../runtime/render/tool.ts";
import { attempt, PATH, succeed } from "./support/command.ts";
import { type Files, writeFiles } from "./support/git-servers.ts";
import { scratchDir } from "./support/scratch.ts";

const limits = { ...renderLimits };
beforeEach(() => void vi.stubEnv("PATH", PATH));
afterEach(() => {
  Object.assign(renderLimits, limits);
  vi.unstubAllEnvs();
});

const map = (name: string, data = "{}") =>
  `apiVersion: v1\nkind: ConfigMap\nmetadata:\n  name: ${name}\ndata: ${data}\n`;
const fromWindows = (text: string) => Buffer.from(`\uFEFF${text.replaceAll("\n", "\r\n")}`, "utf16le");
const chart = (name: string) => `apiVersion: v2\nname: ${name}\nversion: 1.0.0\n`;

async function rendered(files: Files, request: Partial<RenderRequest> = {}) {
  const root = await scratchDir();
  await writeFiles(root, files);
  const { objects, errors } = await render({ root, path: ".", namespace: "team", ...request });
  return {
    objects: Object.fromEntries(objects.map(({ name, fields, place }) => [name, { at: where(place()), ...fields }])),
    errors: errors.map((error) => `${where(error)}: ${error.message}`).join("\n"),
  };
}

/** A server of the test's own, which nothing should reach. */
async function listener() {
  const connections = vi.fn();
  const server = createServer((_request, response) => response.end("{}")).on("connection", connections);
  await once(server.listen(0, "127.0.0.1"), "listening");
  onTestFinished(() => void server.close());
  return { port: (server.address() as AddressInfo).port, connections };
}

/** Leaves on PATH what every run needs, and these. */
async function keepOnPath(...programs: string[]) {
  const folder = await scratchDir();
  for (const name of ["setpriv", "timeout", "prlimit", "env", "rm", ...programs]) {
    await symlink((await findProgram(name)) ?? name, join(folder, name));
  }
  vi.stubEnv("PATH", folder);
  return folder;
}

describe("kustomize", () => {
  test("an overlay from Windows renders, and each object knows where it was written", async () => {
    const { objects, errors } = await rendered(
      {
        "base/kustomization.yaml": fromWindows("resources: [maps.yaml]\n"),
        "base/maps.yaml": fromWindows(`${map("web", "{size: small}")}---\n${map("web-cache")}`),
        "prod/kustomization.yml": {
          resources: ["../base/"],
          namespace: "prod",
          namePrefix: "p-",
          patches: [{ path: "large.yaml" }],
          patchesStrategicMerge: [map("web-cache", "{size: tiny}")],
          transformers: ["labels.yaml"],
          configMapGenerator: [
            {
              name: "made",
              files: ["a/note", "other=a/note"],
              envs: ["env"],
              options: { disableNameSuffixHash: true },
            },
          ],
        },
        "prod/large.yaml": map("web", "{size: large}"),
        "prod/labels.yaml": {
          apiVersion: "builtin",
          kind: "LabelTransformer",
          metadata: { name: "labels" },
          labels: { tier: "gold" },
          fieldSpecs: [{ path: "metadata/labels", create: true }],
        },
        "prod/a/note": "as it is\r\n",
        "prod/env": fromWindows("A=b\n"),
      },
      { path: "prod" },
    );
    expect(errors).toBe("");
    expect(objects).toMatchObject({
      "p-web": { at: "base/maps.yaml:1", data: { size: "large" } },
      "p-web-cache": { at: "base/maps.yaml:7", data: { size: "tiny" } },
      "p-made": { at: "prod/kustomization.yml", data: { note: "as it is\r\n", other: "as it is\r\n", A: "b" } },
    });
    expect(objects["p-web"]?.metadata).toEqual({ name: "p-web", namespace: "prod", labels: { tier: "gold" } });
  });

  test("its failure is an error, and never an empty result", async () => {
    const kustomization = { resources: ["a.yaml"], patches: [{ patch: map("missing") }] };
    const { errors } = await rendered({ "kustomization.yaml": kustomization, "a.yaml": map("a") });
    expect(errors).toMatch(/^kustomization.yaml: kustomize failed: .*missing/);
  });
});

describe("Helm", () => {
  test("a chart from Windows renders with its values in layers, and looks up no host", async () => {
    const data = "{ {{ range $key, $value := .Values }}{{ $key }}: {{ $value }}, {{ end }} }";
    const { objects, errors } = await rendered(
      {
        "web/Chart.yaml": fromWindows(chart("site")),
        "web/values.yaml": fromWindows("a: chart\nb: chart\nc: chart\n"),
        "web/templates/values.yaml": fromWindows(map("{{ .Release.Name }}-{{ .Release.Namespace }}", data)),
        "web/templates/host.yaml": map("host", '{ address: "{{ getHostByName "localhost" }}" }'),
        "prod.yaml": "b: file\nc: file\n",
      },
      { path: "web", helm: { releaseName: "shop", valuesFiles: ["prod.yaml"], values: { c: "spec" } } },
    );
    expect(errors).toBe("");
    expect(objects).toMatchObject({
      "shop-team": { at: "web/templates/values.yaml", data: { a: "chart", b: "file", c: "spec" } },
      host: { at: "web/templates/host.yaml", data: { address: "" } },
    });
  });

  test.each<[string, Files, RegExp]>([
    ["a template that fails", { "templates/a.yaml": '\n{{ fail "no size" }}' }, /^templates\/a.yaml:2: .*no size/],
    ["a misspelt hook", { "templates/a.yaml": map("a\n  annotations: {helm.sh/hook: pre}") }, /left an object out/],
    ["a value that the schema wants", { "values.schema.json": { required: ["size"] } }, /helm failed: .*size/],
    [
      "a dependency that is not committed",
      { "Chart.yaml": `${chart("web")}dependencies: [{name: db, version: 1.0.0, repository: "file://../db"}]` },
      /commit them under charts/,
    ],
  ])("%s is an error", async (_what, files, error) => {
    expect((await rendered({ "Chart.yaml": chart("web"), ...files })).errors).toMatch(error);
  });

  test("a template is bounded in memory and in time", async () => {
    const endless = "{{ range until 99999 }}{{ range until 99999 }}{{ end }}{{ end }}";
    const errorsOf = async (template: string) =>
      (await rendered({ "Chart.yaml": chart("web"), "templates/a.yaml": template })).errors;
    expect(await errorsOf('{{ repeat 2000000000 "a" | len }}')).toMatch(/helm needs over 1024Mi of memory/);
    renderLimits.seconds = 0.5;
    expect(await errorsOf(endless)).toMatch(/did not finish|takes over/);
  });
});

describe("confinement", () => {
  const users = process.getuid?.() === 0 ? [[], ["setpriv", "--reuid=65534", "--regid=65534", "--clear-groups"]] : [[]];

  test("a tool reads its copies, and has no other file, no program, no network and nowhere to write", async () => {
    const [home, { port, connections }] = [await scratchDir(), await listener()];
    await writeFiles(home, { "copies/inside": "", outside: "" });
    await succeed(["chmod", "-R", "a+rwX", home]);
    const tries = {
      inside: ": <inside",
      outside: `: <${home}/outside`,
      program: "/usr/bin/true",
      network: `: </dev/tcp/127.0.0.1/${port}`,
      write: ": >new || : >/new",
    };
    const script = Object.entries(tries).map(([name, command]) => `(${command}) && echo ${name}`);
    for (const user of users) {
      const shell = [...user, ...confined("bwrap", "/bin/bash", join(home, "copies"))];
      expect((await attempt([...shell, "-c", script.join("\n")])).stdout).toBe("inside\n");
    }
    expect(connections).not.toHaveBeenCalled();
  });

  test("without it a server runs no tool, and a user's own machine runs one that still reaches nothing", async () => {
    const [home, { port, connections }] = [await scratchDir(), await listener()];
    await writeFiles(home, {
      "db/Chart.yaml": chart("db"),
      "db/values.schema.json": { $ref: `http://127.0.0.1:${port}/schema.json` },
      "db/templates/a.yaml": map("db"),
      "web/Chart.yaml": chart("web"),
      "prod/kustomization.yaml": { resources: ["a.yaml"] },
      "prod/a.yaml": map("near"),
    });
    await mkdir(join(home, "web/charts"));
    await succeed(["tar", "-czf", "web/charts/db-1.0.0.tgz", "db"], { cwd: home });
    const programs = await keepOnPath("helm", "kubectl");
    expect((await rendered({}, { root: home, path: "web" })).errors).toMatch(/apt-get install bubblewrap/);
    const web = await rendered({}, { root: home, path: "web", mayRunUnconfined: true });
    expect(web).toMatchObject({ errors: "", objects: { db: { at: "web/charts/db/templates/a.yaml" } } });
    expect(connections).not.toHaveBeenCalled();

    // As where the kernel allows no user namespaces.
    await symlink("/bin/false", join(programs, "bwrap"));
    expect((await rendered({}, { root: home, path: "prod" })).errors).toMatch(/cannot be confined.*user namespaces/);
    expect((await rendered({}, { root: home, path: "prod", mayRunUnconfined: true })).objects).toHaveProperty("near");
  });

  test("a tool that is missing is named", async () => {
    await keepOnPath();
    const { errors } = await rendered({ "a/Chart.yaml": chart("a"), "b/kustomization.yaml": "resources: []" });
    expect(errors).toMatch(/^a\/Chart.yaml: this needs helm.*\nb\/kustomization.yaml: this needs kustomize or kubectl/);
  });
});
