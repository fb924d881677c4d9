// How a VirtualMachine gets the fields of its Templates. They are read once, at its creation, and kept in its status.
import { Namespace } from "../../resources/core/namespace.ts";
import { invalid, type Kind } from "../../resources/definition/kind.ts";
import type { Reference, Resource } from "../../resources/definition/metadata.ts";
import type { JsonSchema } from "../../resources/definition/published-schema.ts";
import { matches } from "../../resources/definition/selector.ts";
import { Template } from "../../resources/template.ts";
import { MOST_TEMPLATES, VirtualMachine } from "../../resources/virtual-machine.ts";
import { type Fields, isFields } from "../documents/document.ts";
import { merged } from "./merge.ts";
import { invalidObject } from "./refusals.ts";

/** Where a new VM's Templates and its Namespace are found. */
export interface Catalogue {
  get<T extends Resource>(kind: Kind<T>, reference: Reference): T | undefined;
}

const fieldsOf = (value: unknown): Fields => (isFields(value) ? value : {});
const itemsOf = (value: unknown): unknown[] => (Array.isArray(value) ? value : []);

/** What a body that is not validated yet names. Whatever is malformed is left for validation to refuse. */
export const templatesIn = (kind: Kind, body: object): string[] =>
  kind === VirtualMachine
    ? itemsOf(fieldsOf((body as Fields).spec).templates)
        .filter((name) => typeof name === "string")
        .slice(0, MOST_TEMPLATES)
    : [];

/** `below` without what cannot stand beside `above`, which would otherwise make an override impossible. */
function yielding(below: Fields, above: Fields): Fields {
  const rest = structuredClone(below);
  const { userData, userDataSecret } = fieldsOf(above.cloudInit);
  if (userData != null) delete fieldsOf(rest.cloudInit).userDataSecret;
  if (userDataSecret != null) delete fieldsOf(rest.cloudInit).userData;
  for (const disk of itemsOf(rest.disks).map(fieldsOf)) {
    const own = fieldsOf(itemsOf(above.disks).find((one) => fieldsOf(one).name === disk.name));
    if (own.volume) for (const field of ["image", "size", "pool", "limits"]) delete disk[field];
    if (own.image || own.size) delete disk.volume;
  }
  return rest;
}

const overlaid = (below: Fields, above: Fields): Fields =>
  fieldsOf(
    merged(yielding(below, above), { value: above, schema: VirtualMachine.schema.properties.spec as JsonSchema }),
  );

function combined(names: string[], { name, namespace }: Fields, catalogue: Catalogue | undefined): Fields {
  const labels = catalogue?.get(Namespace, { name: `${namespace}` })?.metadata.labels;
  const parts = names.map((one, index) => {
    const template = catalogue?.get(Template, { name: one });
    if (template && matches(template.spec.namespaceSelector, labels)) return template.spec.virtualMachine;
    // A tenant learns nothing of a Template that is closed to it.
    const message = `namespace ${namespace} can use no Template "${one}"; create it first. See: kubectl get templates`;
    throw invalidObject(VirtualMachine, `${name ?? ""}`, [invalid(`spec.templates[${index}]`, message)]);
  });
  return parts.reduce<Fields>(overlaid, {});
}

/** A candidate with what its spec leaves out taken from its Templates, as they were when `previous` was created. */
export function withTemplates(kind: Kind, candidate: Fields, previous?: Resource, catalogue?: Catalogue): Fields {
  const names = templatesIn(kind, candidate);
  if (names.length === 0) return candidate;
  const inherited = previous
    ? (previous as VirtualMachine).status.inherited
    : combined(names, fieldsOf(candidate.metadata), catalogue);
  if (!inherited) return candidate;
  const status = { ...fieldsOf(candidate.status), inherited };
  return { ...candidate, spec: overlaid(inherited, fieldsOf(candidate.spec)), status };
}
