import type { Kind } from "../../resources/definition/kind.ts";
import { INHERITABLE, type JsonSchema, publishedSchema } from "../../resources/definition/published-schema.ts";

const DRAFT = "http://json-schema.org/draft-07/schema#";

/** The layout of public schema catalogues, for which kubeconform has a template. */
const pathOf = ({ group, singular, version }: Kind) => `${group}/${singular}_${version}.json`;

/** A schema of what a user writes. What the server writes may be there too, and is neither offered nor checked. */
function manifestSchema(kind: Kind): JsonSchema {
  const schema = publishedSchema(kind);
  const { status, metadata, spec } = schema.properties ?? {};
  const outline = ({ description, type }: JsonSchema = {}) => ({ description, type });
  const properties = {
    ...schema.properties,
    metadata: {
      ...metadata,
      properties: { ...metadata?.properties, managedFields: outline(metadata?.properties?.managedFields) },
    },
    ...(status && { status: outline(status) }),
  };
  const inheritable = Object.entries(spec?.properties ?? {}).flatMap(([name, field]) =>
    field[INHERITABLE] ? name : [],
  );
  // OpenAPI 2 has no anyOf, so the API server publishes these fields as optional.
  const complete = inheritable.length > 0 && {
    required: [...(schema.required ?? []), "spec"],
    properties: { ...properties, spec: { ...spec, anyOf: [{ required: inheritable }, { required: ["templates"] }] } },
  };
  return { $schema: DRAFT, title: kind.kind, ...schema, properties, ...complete };
}

/** For a file that mixes kinds. Objects of other groups pass. */
function anyKindSchema(kinds: readonly Kind[]): object {
  const when = (field: string, value: string, schema: object) => ({
    if: { properties: { [field]: { const: value } }, required: [field] },
    // biome-ignore lint/suspicious/noThenProperty: a keyword of JSON Schema
    then: schema,
  });
  const apiVersions = [...new Set(kinds.map(({ apiVersion }) => apiVersion))];
  const allOf = apiVersions.map((apiVersion) => {
    const members = kinds.filter((kind) => kind.apiVersion === apiVersion);
    return when("apiVersion", apiVersion, {
      required: ["kind"],
      properties: { kind: { enum: members.map(({ kind }) => kind) } },
      allOf: members.map((kind) => when("kind", kind.kind, { $ref: pathOf(kind) })),
    });
  });
  return { $schema: DRAFT, title: "A Skerry manifest", allOf };
}

/** The schemas of these kinds, by their paths in schemas/. */
export const schemaFiles = (kinds: readonly Kind[]): Map<string, object> =>
  new Map([["all.json", anyKindSchema(kinds)], ...kinds.map((kind) => [pathOf(kind), manifestSchema(kind)] as const)]);
