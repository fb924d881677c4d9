import { LAST_APPLIED } from "../../resources/changed-fields.ts";
import type { Kind } from "../../resources/definition/kind.ts";
import { kinds } from "../../resources/index.ts";
import { type Fields, isFields } from "../documents/document.ts";
import { SET_BY_SERVER } from "../writes/lifecycle.ts";
import { type FieldPath, fieldPath, type Located } from "./documents.ts";
import { type Rendered, Unrenderable } from "./rendering.ts";

export const without = (fields: Fields, ...names: string[]): Fields =>
  Object.fromEntries(Object.entries(fields).filter(([name]) => !names.includes(name)));

/** What a document declares. The kind's own rules are for the caller to check. */
export function objectOf(document: Located, defaultNamespace: string): Rendered {
  const { place } = document;
  const data = requireTypeFields(document);
  const refuse = (field: string, why: string) => new Unrenderable(place(fieldPath(field)), why);
  const kind = kindOf(data, refuse);
  const written = isFields(data.metadata) ? data.metadata : {};
  const name = written.name;
  if (typeof name !== "string" || !name) {
    const fault = (name ?? "") === "" ? "is missing; give it one" : "is no text; put it in quotes";
    throw refuse("metadata.name", `this ${kind.kind}'s metadata.name ${fault}`);
  }
  const named = written.namespace ?? "";
  if (typeof named !== "string") throw refuse("metadata.namespace", "metadata.namespace is no text; put it in quotes");
  // kustomize gives a namespace to every kind that it does not know, and kubectl ignores it where there is none.
  const namespace = kind.namespaced ? named || defaultNamespace : undefined;

  const metadata = { ...declaredMetadata(written), name, ...(namespace && { namespace }) };
  if ("ownerReferences" in metadata && metadata.ownerReferences !== null) {
    throw refuse("metadata.ownerReferences", `${name} would be deleted with its owner; remove ownerReferences`);
  }
  return {
    kind,
    name,
    namespace,
    fields: { ...without(data, "status"), apiVersion: kind.apiVersion, kind: kind.kind, metadata },
    place: (field = "") => place(fieldPath(field)),
  };
}

/** What any document needs, whatever its kind. */
export function requireTypeFields({ data, place }: Located): Fields {
  const refuse = (path: FieldPath, why: string) => new Unrenderable(place(path), why);
  if (!isFields(data)) throw refuse([], "this is no object with an apiVersion and a kind; put --- between objects");
  for (const field of ["apiVersion", "kind"]) {
    if (typeof data[field] === "string") continue;
    const near = Object.keys(data).find((key) => key !== field && key.toLowerCase() === field.toLowerCase());
    const remedy = near ? `write ${field}, not ${near}` : "check its spelling, or move a file that is no manifest away";
    throw refuse(near ? [near] : [], `this document has no ${field}; ${remedy}`);
  }
  if (String(data.kind).endsWith("List")) throw refuse(["kind"], "a List needs a list named items, and no other field");
  return data;
}

function kindOf(data: Fields, refuse: (field: string, why: string) => Error): Kind {
  const [name, version] = [String(data.kind).slice(0, 80), String(data.apiVersion).slice(0, 80)];
  const kind = kinds.find((known) => [known.singular, known.plural].includes(name.toLowerCase()));
  if (!kind) throw refuse("kind", `Skerry has no kind "${name}"; \`kubectl api-resources\` lists those that it has`);
  if (kind.kind !== name) throw refuse("kind", `Skerry has no kind "${name}"; write ${kind.kind}`);
  if (kind.apiVersion !== version) {
    throw refuse("apiVersion", `there is no ${name} in "${version}"; write apiVersion: ${kind.apiVersion}`);
  }
  return kind;
}

function declaredMetadata(written: Fields): Fields {
  // A uid marks what `kubectl get` printed, whose owners and finalizers are those of the cluster that it came from.
  const printed = written.uid ? ["ownerReferences", "finalizers"] : [];
  const metadata = without(written, "namespace", ...SET_BY_SERVER, "managedFields", ...printed);
  if (!isFields(metadata.annotations)) return metadata;
  const annotations = without(metadata.annotations, LAST_APPLIED);
  return Object.keys(annotations).length > 0 ? { ...metadata, annotations } : without(metadata, "annotations");
}
