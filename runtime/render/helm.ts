import { posix } from "node:path";
import { isFields } from "../documents/document.ts";
import { findProgram } from "../programs.ts";
import { copyChart, settingsIn } from "./chart-inputs.ts";
import type { Checkout, Entry } from "./checkout.ts";
import { type Located, readItems, readPrinted } from "./documents.ts";
import { type RenderRequest, Unrenderable } from "./rendering.ts";
import { runTool } from "./tool.ts";

export const CHART = "Chart.yaml";

/** None of these is there, so Helm finds no plugin, no repository and no cluster. */
const ENV = Object.fromEntries(
  ["HELM_PLUGINS", "HELM_CACHE_HOME", "HELM_CONFIG_HOME", "HELM_DATA_HOME", "KUBECONFIG"].map((name) => [name, "none"]),
);

export async function renderChart(checkout: Checkout, chart: Entry, request: RenderRequest): Promise<Located[]> {
  const { releaseName, valuesFiles = [], values = {} } = request.helm ?? {};
  const file = posix.join(chart.path, CHART);
  const copies = await copyChart(checkout, chart, "chart");
  const [about] = await readItems(checkout, file, String(copies.get(`chart/${CHART}`)));
  const name = isFields(about?.data) ? about.data.name : undefined;
  if (typeof name !== "string") throw new Unrenderable({ file }, "the chart has no name; give it one");

  const layers: string[] = [];
  for (const path of valuesFiles) layers.push(await settingsIn(checkout, checkout.find(path)));
  layers.push(JSON.stringify(values));
  for (const [index, text] of layers.entries()) copies.set(`values-${index}.yaml`, text);
  // The schema in a packed subchart has not been checked for what it points to.
  const isPacked = [...copies.keys()].some((path) => path.includes("/charts/") && path.endsWith(".tgz"));
  const args = [
    ["template", `--namespace=${request.namespace}`, "--include-crds", "--skip-tests"],
    layers.map((_, index) => `--values=values-${index}.yaml`),
    isPacked ? ["--skip-schema-validation"] : [],
    ["--", releaseName ?? name, "./chart"],
  ].flat();

  /** Helm's paths begin with the chart's name. */
  const inRepository = (path: string) => posix.join(chart.path, path.replace(/^[^/]*\//, ""));
  function explain(said: string): Unrenderable {
    const [, path, line] = /([^\s("]+\/templates\/[^\s:)"]+)(?::(\d+))?/.exec(said) ?? [];
    const remedy = said.includes("missing in charts/") ? "; nothing is fetched, so commit them under charts/" : "";
    const place = path ? { file: inRepository(path), ...(line && { line: Number(line) }) } : { file };
    return new Unrenderable(place, `helm failed: ${said}${remedy}`);
  }
  const program = await findProgram("helm");
  if (!program) throw new Unrenderable({ file }, "this needs helm, which is not on PATH; install it");
  let lostHook: string | undefined;
  const onWarnings = (said: string) => {
    lostHook ??= /skipping unknown hooks?\W*(?:hookTypes=)?(.{0,100})/.exec(said)?.[1];
  };
  const tool = { file, program, args, probe: ["version"], env: ENV, copies, onWarnings, explain };
  const output = await runTool(checkout, tool, request);
  if (lostHook !== undefined)
    throw new Unrenderable({ file }, `helm left an object out for its helm.sh/hook ${lostHook}; correct that`);

  const objects: Located[] = [];
  for (const part of output.split(/^(?=---\n# Source: )/m)) {
    const source = /^# Source: (.*)/m.exec(part)?.[1];
    const place = { file: source ? inRepository(source) : file };
    for (const data of await readPrinted(checkout, place.file, part)) objects.push({ data, place: () => place });
  }
  return objects;
}
