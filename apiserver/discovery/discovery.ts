import type { Kind } from "../../resources/definition/kind.ts";
import { type Endpoint, nameOf } from "../endpoint.ts";
import { type Documents, json } from "./documents.ts";

export const rootOf = ({ group, apiVersion }: Kind): string => `${group ? "apis" : "api"}/${apiVersion}`;

/** The endpoints under each path such as api/v1 and apis/skerry.dev/v1. */
export function byGroupVersion(endpoints: Endpoint[]): Map<string, Endpoint[]> {
  const groups = new Map<string, Endpoint[]>();
  for (const endpoint of endpoints) {
    const path = rootOf(endpoint.kind);
    groups.set(path, [...(groups.get(path) ?? []), endpoint]);
  }
  return groups;
}

export function discoveryDocuments(endpoints: Endpoint[]): Documents {
  const named = new Map(endpoints.filter(({ kind }) => kind.group).map(({ kind }) => [kind.group, kind]));
  const groups = [...named].map(([name, { apiVersion: groupVersion, version }]) => ({
    name,
    versions: [{ groupVersion, version }],
    preferredVersion: { groupVersion, version },
  }));
  const document = (path: string, kind: string, fields: object): Documents[number] => [
    path,
    json(() => ({ apiVersion: "v1", kind, ...fields })),
  ];
  return [
    document("/api", "APIVersions", { versions: ["v1"], serverAddressByClientCIDRs: [] }),
    document("/apis", "APIGroupList", { groups }),
    ...groups.map((group) => document(`/apis/${group.name}`, "APIGroup", group)),
    ...[...byGroupVersion(endpoints)].map(([path, served]) =>
      document(`/${path}`, "APIResourceList", {
        groupVersion: served[0]?.kind.apiVersion,
        resources: served.map(apiResource),
      }),
    ),
  ];
}

function apiResource(endpoint: Endpoint) {
  const { kind, singular, namespaced, shortNames, categories } = endpoint.kind;
  const names = endpoint.subresource ? { singularName: "" } : { singularName: singular, shortNames, categories };
  const { body } = endpoint;
  const type = body ? { group: body.group, version: body.version, kind: body.kind } : { kind };
  return { name: nameOf(endpoint), ...type, namespaced, verbs: Object.keys(endpoint.verbs).sort(), ...names };
}
