import { type Books, bookedKinds } from "../placement/books.ts";
import { Namespace } from "../resources/core/namespace.ts";
import type { Kind } from "../resources/definition/kind.ts";
import { keyOf, type Reference, type Resource } from "../resources/definition/metadata.ts";
import { validate } from "../resources/definition/validation.ts";
import { Node } from "../resources/node.ts";
import { Template } from "../resources/template.ts";
import { VirtualMachine } from "../resources/virtual-machine.ts";
import { VirtualMachineSet } from "../resources/virtual-machine-set.ts";
import { ApiError } from "../runtime/api-error.ts";
import { type Fields, isFields } from "../runtime/documents/document.ts";
import { type Catalogue, withTemplates } from "../runtime/writes/templates.ts";
import type { Written } from "./manifests.ts";
import { Readable } from "./readable.ts";
import type { Session } from "./session.ts";
import { growthOf } from "./set-growth.ts";

export interface Admitted {
  kind: Kind;
  object: Resource;
  where: Written["where"];
}

/**
 * The objects of a user's files as the API server would store them, and in place of a set the VMs that it would add.
 * Throws what would be refused, with file and line.
 */
export async function admit(
  objects: Written[],
  { client, namespace, clock }: Session,
  books: Books,
): Promise<Admitted[]> {
  const cluster = new Readable(client);
  if (objects.some(({ kind }) => kind === VirtualMachine || kind === VirtualMachineSet)) {
    await cluster.list([Template, Namespace], []);
  }
  const catalogue: Catalogue = {
    get<T extends Resource>(kind: Kind<T>, reference: Reference) {
      if (kind.namespaced) return books.get(kind, reference);
      const own = objects.find(
        (one) => one.kind === kind && isFields(one.fields.metadata) && one.fields.metadata.name === reference.name,
      );
      return own ? (storedForm(kind, own, namespace, books, catalogue) as T) : cluster.get(kind, reference);
    },
  };
  const seen = new Map<string, string>();
  return objects.flatMap((written): Admitted[] => {
    const { kind, fields, where } = written;
    if (!kind) {
      const hint = "Its own kinds are in skerry.dev/v1; see: kubectl api-resources";
      throw new Error(`${where("kind")}: Skerry stores no ${fields.kind} in ${fields.apiVersion}. ${hint}`);
    }
    const object = storedForm(kind, written, namespace, books, catalogue);
    const subject = `${kind.kind} ${keyOf(object.metadata)}`;
    if (seen.has(subject))
      throw new Error(`${where()}: ${subject} is also at ${seen.get(subject)}; keep one of the two`);
    seen.set(subject, where());
    if (kind !== VirtualMachineSet) return [{ kind, object, where }];
    const vms = placing(where(), () => growthOf(object as VirtualMachineSet, catalogue, clock.now()));
    return vms.map((vm) => ({ kind: VirtualMachine, object: vm, where }));
  });
}

/** Puts a place before a refusal. */
function placing<T>(place: string, work: () => T): T {
  try {
    return work();
  } catch (error) {
    throw error instanceof ApiError ? new Error(`${place}: ${error.message}`) : error;
  }
}

/** A VM is taken whole. Other kinds are seldom written out in full, so they keep the labels and fields that are left out. */
function storedForm(
  kind: Kind,
  { fields, where }: Written,
  namespace: string,
  books: Books,
  catalogue: Catalogue,
): Resource {
  const written = fields.metadata ?? {};
  if (!isFields(written))
    throw new Error(`${where("metadata")}: metadata must be a set of fields: check the indentation`);
  const { name } = written;
  const home = kind.namespaced ? written.namespace || namespace : undefined;
  const stored = bookedKinds.includes(kind) ? books.get(kind, { name: `${name}`, namespace: `${home}` }) : undefined;
  const before: Fields = { ...stored };
  const merged = (old: unknown, given: unknown) =>
    kind !== VirtualMachine && isFields(old) && isFields(given ?? {}) ? { ...old, ...(given ?? {}) } : given;
  const given = JSON.parse(
    JSON.stringify({
      ...fields,
      metadata: { ...written, namespace: home, labels: merged(stored?.metadata.labels, written.labels) },
      spec: merged(before.spec, fields.spec),
      // The size of a server that has not joined yet is known from nowhere else.
      status: before.status ?? (kind === Node ? fields.status : undefined),
    }),
  );
  const candidate = placing(where("spec.templates"), () => withTemplates(kind, given, stored, catalogue)) as Resource &
    Fields;
  const problems =
    name === undefined ? [{ field: "metadata.name", message: "is required" }] : validate(kind, candidate, stored);
  if (problems.length === 0) return candidate;
  const subject = typeof name === "string" ? `${kind.kind} ${name}` : kind.kind;
  throw new Error(problems.map(({ field, message }) => `${where(field)}: ${subject}: ${field}: ${message}`).join("\n"));
}
