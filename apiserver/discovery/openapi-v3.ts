import type { Endpoint } from "../endpoint.ts";
import { type Operation, pathsOf, schemasOf } from "./operations.ts";

const content = (types: string[], schema: object) => Object.fromEntries(types.map((type) => [type, { schema }]));

const parameter = (place: "path" | "query") => (name: string) => ({
  name,
  in: place,
  required: place === "path",
  schema: { type: "string" },
});

const operation = ({ description, extensions, query, body, code, result }: Operation) => ({
  description,
  ...extensions,
  parameters: query.map(parameter("query")),
  requestBody: body && { required: true, content: content(body.types, body.schema) },
  responses: { [code]: { description: "Done.", content: result && content(["application/json"], result) } },
});

export function openApiV3(endpoints: Endpoint[], info: { title: string; version: string }): object {
  const paths = pathsOf(endpoints, "#/components/schemas/").map(({ path, parameters, operations }) => [
    path,
    {
      parameters: parameters.map(parameter("path")),
      ...Object.fromEntries(operations.map((each) => [each.method, operation(each)])),
    },
  ]);
  const schemas = Object.fromEntries(schemasOf(endpoints));
  return { openapi: "3.0.0", info, paths: Object.fromEntries(paths), components: { schemas } };
}
