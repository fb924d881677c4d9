import { afterAll, beforeAll, expect, test } from "vitest";
import { kinds } from "../resources/index.ts";
import { Node } from "../resources/node.ts";
import { agentOf } from "../runtime/identities.ts";
import type { Connection } from "../runtime/transport.ts";
import { type ControlPlane, startControlPlane } from "./support/control-plane.ts";
import { anonymous, ask, certified, grant } from "./support/tenants.ts";

interface Route {
  verb: string;
  /** Such as virtualmachines/console. */
  resource: string;
  scope: "home" | "all namespaces" | "cluster";
  method: string;
  path: string;
}

const METHODS: Record<string, string> = {
  get: "GET",
  list: "GET",
  watch: "GET",
  create: "POST",
  update: "PUT",
  patch: "PATCH",
  delete: "DELETE",
  deletecollection: "DELETE",
};

let plane: ControlPlane;
let routes: Route[];

/** Every verb of every resource in discovery, aimed at the object "home", in the namespace "home". */
async function discover(): Promise<Route[]> {
  const read = async (path: string) => JSON.parse((await ask(plane.connection, "GET", path)).body);
  const groups: { versions: { groupVersion: string }[] }[] = (await read("/apis")).groups;
  const roots = ["/api/v1", ...groups.flatMap(({ versions }) => versions.map((one) => `/apis/${one.groupVersion}`))];
  const found: Route[] = [];
  for (const root of roots) {
    const resources: { name: string; namespaced: boolean; verbs: string[] }[] = (await read(root)).resources;
    for (const { name: resource, namespaced, verbs } of resources) {
      const [plural, subresource] = resource.split("/");
      for (const verb of verbs) {
        const method = METHODS[verb];
        if (!method) throw new Error(`${resource} has the verb ${verb}, which this test cannot send`);
        const named = ["get", "update", "patch", "delete"].includes(verb);
        const tail = subresource ? `/home/${subresource}` : named ? "/home" : verb === "watch" ? "?watch=true" : "";
        const add = (scope: Route["scope"], prefix: string) =>
          found.push({ verb, resource, scope, method, path: `${root}${prefix}/${plural}${tail}` });
        add(namespaced ? "home" : "cluster", namespaced ? "/namespaces/home" : "");
        if (namespaced && (verb === "list" || verb === "watch")) add("all namespaces", "");
      }
    }
  }
  return found;
}

const nameOf = ({ method, path }: Route) => `${method} ${path}`;

/** The routes that do not answer with `refusal`. */
async function openTo(connection: Connection, refusal = 403): Promise<string[]> {
  const open: string[] = [];
  for (const route of routes) {
    const { method, path } = route;
    const { code, body } = await ask(connection, method, path, method === "GET" ? "" : { metadata: { name: "home" } });
    expect(
      [401, 429, 500].filter((other) => other !== refusal),
      `${nameOf(route)}: ${body}`,
    ).not.toContain(code);
    if (code !== refusal) open.push(nameOf(route));
  }
  return open;
}

const those = (...tests: ((route: Route) => boolean)[]) =>
  routes.filter((route) => tests.some((holds) => holds(route))).map(nameOf);

const reads = ({ method }: Route) => method === "GET";
const selfReviews = ({ resource }: Route) => resource.startsWith("selfsubject");
const sharedReads = (route: Route) => reads(route) && ["images", "pools", "networks"].includes(route.resource);
const tenantReads = (route: Route) =>
  sharedReads(route) ||
  (reads(route) && ["templates", "providers", "allocationtypes", "sandboxclasses"].includes(route.resource));
const ownNamespace = (route: Route) => route.verb === "get" && route.resource === "namespaces";

/** All that is declared in the cluster, but for what changes by itself. */
async function declared(): Promise<string[]> {
  const lists = await Promise.all(kinds.map((kind) => plane.client.list(kind)));
  return lists
    .flatMap(({ items }) => items)
    .filter(({ kind }) => !["Lease", "Event", "LedgerPage", "Zone"].includes(kind))
    .filter(({ metadata }) => !metadata.annotations?.["skerry.dev/automatic"])
    .map(({ metadata: { uid, generation, labels } }) => JSON.stringify([uid, generation, labels]));
}

beforeAll(async () => {
  plane = await startControlPlane();
  routes = await discover();
  const named = (apiVersion: string, kind: string, fields: object, namespace?: string) => ({
    apiVersion,
    kind,
    metadata: { name: "home", namespace },
    ...fields,
  });
  await plane.apply(
    named("v1", "Namespace", {}),
    { apiVersion: "v1", kind: "Namespace", metadata: { name: "other" } },
    named("v1", "Secret", { stringData: { password: "hunter2" } }, "home"),
    named("skerry.dev/v1", "VirtualMachine", { spec: { memory: "128Mi" } }, "home"),
    named("skerry.dev/v1", "Volume", { spec: { size: "1Gi" } }, "home"),
    named("skerry.dev/v1", "Node", { spec: {} }),
  );
});
afterAll(() => plane.stop());

test("discovery yields the routes of every stored kind, and the streams", () => {
  const resources = routes.map(({ resource }) => resource);
  expect(resources).toEqual(expect.arrayContaining(kinds.map(({ plural }) => plural)));
  expect(resources).toEqual(expect.arrayContaining(["virtualmachines/console", "serviceaccounts/token", "pods"]));
});

test("an anonymous caller gets nothing but health and the version", async () => {
  const nobody = anonymous(plane.connection);
  expect(await openTo(nobody, 401)).toEqual([]);
  for (const path of ["/api", "/apis", "/openapi/v3", "/metrics"]) {
    expect((await ask(nobody, "GET", path)).code, path).toBe(401);
  }
  for (const path of ["/healthz", "/readyz", "/version"]) expect((await ask(nobody, "GET", path)).code, path).toBe(200);
});

test("someone without a role can only ask about themselves", async () => {
  const stranger = await certified(plane, { user: "stranger", groups: [] });
  expect(await openTo(stranger)).toEqual(those(selfReviews));
  expect((await ask(stranger, "GET", "/metrics")).code).toBe(403);
});

test("a viewer reads its namespace, less Secrets, roles and consoles, and changes nothing", async () => {
  const { connection } = await grant(plane, "viewer", "-n", "home", "--role", "view");
  const hidden = [
    "secrets",
    "roles",
    "rolebindings",
    "virtualmachines/console",
    "virtualmachines/vnc",
    "virtualmachines/portforward",
    "snapshots/download",
    "sandboxes/exec",
  ];
  const homeReads = (route: Route) => route.scope === "home" && reads(route) && !hidden.includes(route.resource);
  const before = await declared();
  expect(await openTo(connection)).toEqual(those(selfReviews, tenantReads, ownNamespace, homeReads));
  expect(await declared()).toEqual(before);
});

test.each(["admin", "cluster-admin"])("another namespace's %s reaches nothing here or cluster-wide", async (role) => {
  const { connection } = await grant(plane, role, "-n", "other", "--role", role);
  const before = await declared();
  expect(await openTo(connection)).toEqual(those(selfReviews, tenantReads));
  expect(await declared()).toEqual(before);
});

test("an agent reaches nothing of what is on other nodes", async () => {
  await plane.client.create(Node, { metadata: { name: "mine" }, spec: {} });
  const agent = await certified(plane, agentOf("mine"));
  const settings = (route: Route) => reads(route) && ["clusters", "firewalls", "healthchecks"].includes(route.resource);
  // These are refused later: the body is no valid Event, and there is no such instance, Image, Snapshot or OSD.
  const harmless = ({ verb, resource }: Route) =>
    (verb === "create" && resource === "events") ||
    (verb !== "get" &&
      [
        "virtualmachineinstances/status",
        "images/status",
        "snapshots/status",
        "osds/status",
        "sandboxmachines/status",
      ].includes(resource));
  const before = await declared();
  expect(await openTo(agent)).toEqual(those(selfReviews, sharedReads, settings, harmless));
  expect(await declared()).toEqual(before);
});

test("no RoleBinding opens instances, statuses, quotas or the Namespace to writing", async () => {
  const { connection } = await grant(plane, "owner", "-n", "home", "--role", "cluster-admin");
  const reserved = /^(namespaces|resourcequotas|virtualmachineinstances|migrations|pods)(\/|$)|\/status$/;
  const writes = routes.filter((route) => !reads(route) && reserved.test(route.resource));
  expect(writes.length).toBeGreaterThan(20);
  for (const route of writes)
    expect((await ask(connection, route.method, route.path, {})).code, nameOf(route)).toBe(403);
});
