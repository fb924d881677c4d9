import type { JsonSchema } from "../../resources/definition/published-schema.ts";
import type { Endpoint } from "../endpoint.ts";
import { type Operation, pathsOf, schemasOf } from "./operations.ts";

/** Version 2 lacks much of JSON Schema, and its clients use no more than this. */
const KEYWORDS = /^(description|format|pattern|default|required|enum|x-kubernetes-.*)$/;

function simplified(schema: JsonSchema): JsonSchema {
  const { type, items, properties, additionalProperties: rest } = schema;
  return {
    ...Object.fromEntries(Object.entries(schema).filter(([keyword]) => KEYWORDS.test(keyword))),
    type: typeof type === "string" ? type : undefined,
    items: items && simplified(items),
    properties:
      properties && Object.fromEntries(Object.entries(properties).map(([name, field]) => [name, simplified(field)])),
    additionalProperties: typeof rest === "object" ? simplified(rest) : undefined,
  };
}

const parameter = (place: "path" | "query") => (name: string) => ({
  name,
  in: place,
  required: place === "path",
  type: "string",
});

const operation = ({ description, extensions, query, body, code, result }: Operation) => ({
  description,
  ...extensions,
  consumes: body?.types,
  produces: result && ["application/json"],
  parameters: [
    ...query.map(parameter("query")),
    ...(body ? [{ name: "body", in: "body", required: true, schema: body.schema }] : []),
  ],
  responses: { [code]: { description: "Done.", schema: result } },
});

/** OpenAPI v2. kubectl falls back to it for a file of the kind List, and Argo CD reads no other. */
export function swagger(endpoints: Endpoint[], info: { title: string; version: string }): object {
  const paths = pathsOf(endpoints, "#/definitions/").map(({ path, parameters, operations }) => [
    path,
    {
      parameters: parameters.map(parameter("path")),
      ...Object.fromEntries(operations.map((each) => [each.method, operation(each)])),
    },
  ]);
  const definitions = Object.fromEntries(schemasOf(endpoints).map(([name, schema]) => [name, simplified(schema)]));
  return { swagger: "2.0", info, paths: Object.fromEntries(paths), definitions };
}
