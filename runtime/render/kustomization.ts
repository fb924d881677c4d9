import { type Fields, isFields } from "../documents/document.ts";
import type { FieldPath, Located } from "./documents.ts";
import { Unrenderable } from "./rendering.ts";

export const KUSTOMIZATIONS = ["kustomization.yaml", "kustomization.yml", "Kustomization"];

/** What kustomize does with a text that names a file. A patch and a transformer may also be written in place. */
export type Use = "resource" | "yaml" | "text" | "data" | "patch" | "transformer";

type Shape = "free" | Use | [Shape] | { [field: string]: Shape };

const free = (names: string): Record<string, Shape> =>
  Object.fromEntries(names.split(" ").map((name) => [name, "free"]));

const PATCH: Shape = { path: "yaml", ...free("patch target options") };
const GENERATOR: Shape = {
  files: ["data"],
  envs: ["text"],
  env: "text",
  ...free("name namespace behavior literals options type"),
};

/**
 * kustomize fetches a URL wherever it takes a path, and reads "Path" as "path". So this lists every field that may be
 * used, and a field that a later version adds is refused until it is listed.
 */
const KUSTOMIZATION: Shape = {
  ...free("apiVersion kind metadata namespace namePrefix nameSuffix commonLabels labels commonAnnotations"),
  ...free("images imageTags replicas vars generatorOptions sortOptions buildMetadata"),
  resources: ["resource"],
  bases: ["resource"],
  components: ["resource"],
  crds: ["yaml"],
  configurations: ["yaml"],
  openapi: { path: "yaml", version: "free" },
  patches: [PATCH],
  patchesJson6902: [PATCH],
  patchesStrategicMerge: ["patch"],
  replacements: [{ path: "yaml", ...free("source sourceValue targets") }],
  configMapGenerator: [GENERATOR],
  secretGenerator: [GENERATOR],
  transformers: ["transformer"],
};

function whyNot(field: string, known: string[]): string {
  if (field.startsWith("helm"))
    return "would run Helm and fetch charts; commit the chart, and name its folder as the path";
  if (field === "generators" || field === "validators") return "would run plugins; commit what they make";
  const near = known.find((name) => [field, `${field}s`].some((typed) => typed.toLowerCase() === name.toLowerCase()));
  return `is no field here; ${near ? `write ${near}` : "check its spelling and its indentation"}`;
}

export interface Mention {
  use: Use;
  text: string;
  path: FieldPath;
  /** Puts another text in its place in the kustomization. */
  replace(text: string): void;
}

/** Each text in a kustomization that can name a file. It throws for a field that is not allowed. */
export function mentionsIn({ data, place }: Located): Mention[] {
  function walk(value: unknown, shape: Shape, path: FieldPath, replace: Mention["replace"]): Mention[] {
    const wrong = (wanted: string) => new Unrenderable(place(path), `${path.join(".") || "this"} must be ${wanted}`);
    if (shape === "free" || value === null) return [];
    if (typeof shape === "string") {
      if (typeof value !== "string" || value === "") throw wrong("a path");
      return [{ use: shape, text: value, path, replace }];
    }
    const into = (holder: Fields | unknown[], step: string | number, inner: Shape) =>
      walk(Reflect.get(holder, step), inner, [...path, step], (text) => Reflect.set(holder, step, text));
    if (Array.isArray(shape)) {
      if (!Array.isArray(value)) throw wrong("a list");
      return value.flatMap((_, index) => into(value, index, shape[0]));
    }
    if (!isFields(value)) throw wrong("a set of fields");
    return Object.keys(value).flatMap((field) => {
      const inner = Object.hasOwn(shape, field) ? shape[field] : undefined;
      if (!inner) throw new Unrenderable(place([...path, field]), `${field} ${whyNot(field, Object.keys(shape))}`);
      return into(value, field, inner);
    });
  }
  return walk(data, KUSTOMIZATION, [], () => {});
}

/** Those of kustomize's own transformers that take no path. The others have fields of their own in a kustomization. */
const TRANSFORMERS = /^(Annotations|ImageTag|Label|Namespace|Prefix|PrefixSuffix|ReplicaCount|Suffix)Transformer$/;

export const isHarmlessTransformer = (data: unknown): boolean =>
  isFields(data) && data.apiVersion === "builtin" && typeof data.kind === "string" && TRANSFORMERS.test(data.kind);
