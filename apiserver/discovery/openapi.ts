import type { Endpoint } from "../endpoint.ts";
import { byGroupVersion } from "./discovery.ts";
import { type Documents, json } from "./documents.ts";
import { swagger } from "./openapi-v2.ts";
import { openApiV3 } from "./openapi-v3.ts";

/** Clients ask for it with an @ before v1.0, which they then refuse to read in a Content-Type. */
const PROTOBUF = "application/com.github.proto-openapi.spec.v2.v1.0+protobuf";

/** OpenAPI v3 has an index and a document for each group; v2 has one document. */
export function openApiDocuments(endpoints: Endpoint[], version: string): Documents {
  const info = { title: "Skerry", version };
  const groups = [...byGroupVersion(endpoints)];
  const index = groups.map(([path]) => [path, { serverRelativeURL: `/openapi/v3/${path}` }]);
  const v2 = json(() => swagger(endpoints, info));
  let encoded: Uint8Array | undefined;
  return [
    ["/openapi/v3", json(() => ({ paths: Object.fromEntries(index) }))],
    ...groups.map(([path, served]): Documents[number] => [`/openapi/v3/${path}`, json(() => openApiV3(served, info))]),
    [
      "/openapi/v2",
      async (incoming, response) => {
        if (!incoming.headers.accept?.replaceAll("@", ".").includes(PROTOBUF)) return v2(incoming, response);
        encoded ??= (await import("./openapi-v2-protobuf.ts")).encodeSwagger(swagger(endpoints, info));
        response.writeHead(200, { "content-type": PROTOBUF, "content-length": encoded.length }).end(encoded);
      },
    ],
  ];
}
