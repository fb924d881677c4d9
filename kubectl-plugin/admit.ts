import { type Books, bookedKinds } from "../placement/books.ts";
import type { Kind } from "../resources/definition/kind.ts";
import { keyOf, type Resource } from "../resources/definition/metadata.ts";
import { validate } from "../resources/definition/validation.ts";
import { Node } from "../resources/node.ts";
import { VirtualMachine } from "../resources/virtual-machine.ts";
import { type Fields, isFields } from "../runtime/documents/document.ts";
import type { Written } from "./manifests.ts";

export interface Admitted {
  kind: Kind;
  object: Resource;
  where: Written["where"];
}

/** The objects of a user's files as the API server would store them. Throws what it would refuse, with file and line. */
export function admit(objects: Written[], namespace: string, books: Books): Admitted[] {
  const seen = new Map<string, string>();
  return objects.map((written) => {
    const { kind, fields, where } = written;
    if (!kind) {
      const hint = "Its own kinds are in skerry.dev/v1; see: kubectl api-resources";
      throw new Error(`${where("kind")}: Skerry stores no ${fields.kind} in ${fields.apiVersion}. ${hint}`);
    }
    const object = storedForm(kind, written, namespace, books);
    const subject = `${kind.kind} ${keyOf(object.metadata)}`;
    if (seen.has(subject))
      throw new Error(`${where()}: ${subject} is also at ${seen.get(subject)}; keep one of the two`);
    seen.set(subject, where());
    return { kind, object, where };
  });
}

/** A VM is taken whole. Other kinds are seldom written out in full, so they keep the labels and fields that are left out. */
function storedForm(kind: Kind, { fields, where }: Written, namespace: string, books: Books): Resource {
  const written = fields.metadata ?? {};
  if (!isFields(written))
    throw new Error(`${where("metadata")}: metadata must be a set of fields: check the indentation`);
  const { name } = written;
  const home = kind.namespaced ? written.namespace || namespace : undefined;
  const stored = bookedKinds.includes(kind) ? books.get(kind, { name: `${name}`, namespace: `${home}` }) : undefined;
  const before: Fields = { ...stored };
  const merged = (old: unknown, given: unknown) =>
    kind !== VirtualMachine && isFields(old) && isFields(given ?? {}) ? { ...old, ...(given ?? {}) } : given;
  const candidate = JSON.parse(
    JSON.stringify({
      ...fields,
      metadata: { ...written, namespace: home, labels: merged(stored?.metadata.labels, written.labels) },
      spec: merged(before.spec, fields.spec),
      // The size of a server that has not joined yet is known from nowhere else.
      status: before.status ?? (kind === Node ? fields.status : undefined),
    }),
  );
  const problems =
    name === undefined ? [{ field: "metadata.name", message: "is required" }] : validate(kind, candidate, stored);
  if (problems.length === 0) return candidate;
  const subject = typeof name === "string" ? `${kind.kind} ${name}` : kind.kind;
  throw new Error(problems.map(({ field, message }) => `${where(field)}: ${subject}: ${field}: ${message}`).join("\n"));
}
