import { posix } from "node:path";
import { type Fields, isFields } from "../documents/document.ts";
import { parseYaml } from "../documents/yaml.ts";
import { findProgram } from "../programs.ts";
import type { Checkout, Entry } from "./checkout.ts";
import { type Located, readPrinted } from "./documents.ts";
import { KustomizeInputs } from "./kustomize-inputs.ts";
import { without } from "./objects.ts";
import { type RenderRequest, Unrenderable } from "./rendering.ts";
import { runTool } from "./tool.ts";

const ORIGIN = "config.kubernetes.io/origin";

export async function renderKustomization(
  checkout: Checkout,
  folder: Entry,
  request: RenderRequest,
): Promise<Located[]> {
  const inputs = new KustomizeInputs(checkout);
  const { file, fields } = await inputs.addFolder(folder, { file: folder.path });
  const asked = [fields.buildMetadata ?? []].flat();
  fields.buildMetadata = [...new Set([...asked, "originAnnotations"])];

  const own = await findProgram("kustomize");
  const program = own ?? (await findProgram("kubectl"));
  if (!program)
    throw new Unrenderable({ file }, "this needs kustomize or kubectl, and neither is on PATH; install one");
  const explain = (said: string) => new Unrenderable({ file }, `kustomize failed: ${said}`);
  const args = [own ? "build" : "kustomize", `./${folder.path}`];
  const probe = own ? ["version"] : ["version", "--client"];
  const env = { KUBECONFIG: "/dev/null", KUBERC: "off" };
  const output = await runTool(checkout, { file, program, args, probe, env, copies: inputs.copies, explain }, request);

  return (await readPrinted(checkout, file, output)).map((data): Located => {
    if (!isFields(data) || !isFields(data.metadata)) return { data, place: () => ({ file }) };
    const annotations = fieldsOf(data.metadata.annotations);
    const origin = String(annotations[ORIGIN] ?? "");
    const metadata = { ...data.metadata, annotations: without(annotations, ORIGIN) };
    let place: Located["place"] | undefined;
    return {
      data: asked.includes("originAnnotations") ? data : { ...data, metadata },
      place(path) {
        place ??= placeOf(data, origin, folder.path, inputs.resources) ?? (() => ({ file }));
        return place(path);
      },
    };
  });
}

const fieldsOf = (value: unknown): Fields => (isFields(value) ? value : {});
const nameOf = (data: unknown) => String(fieldsOf(fieldsOf(data).metadata).name);

/** kustomize tells an object's file. In that, it is the one whose name is left when a prefix and a suffix are gone. */
function placeOf(data: Fields, origin: string, folder: string, resources: Map<string, Located[]>) {
  const written = /^(?:path|configuredIn): .*$/m.exec(origin)?.[0];
  const [path] = Object.values(fieldsOf(written && parseYaml(written)));
  if (typeof path !== "string") return undefined;
  const file = posix.join(folder, path);
  const [nearest] = (resources.get(file) ?? [])
    .filter((source) => fieldsOf(source.data).kind === data.kind && nameOf(data).includes(nameOf(source.data)))
    .sort((a, b) => nameOf(b.data).length - nameOf(a.data).length);
  return nearest?.place ?? (() => ({ file }));
}
