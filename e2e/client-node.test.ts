// @kubernetes/client-node, used as its own documentation shows.
import {
  CoreV1Api,
  CustomObjectsApi,
  KubeConfig,
  type KubernetesObject,
  KubernetesObjectApi,
  makeInformer,
  PatchStrategy,
  Watch,
} from "@kubernetes/client-node";
import { afterAll, beforeAll, expect, onTestFinished, test } from "vitest";
import { type ControlPlane, startControlPlane } from "./support/control-plane.ts";

let plane: ControlPlane;
const config = new KubeConfig();

beforeAll(async () => {
  plane = await startControlPlane();
  config.loadFromFile(plane.kubeconfig);
});
afterAll(() => plane?.stop());

const namespace = "default";
const vms = { group: "skerry.dev", version: "v1", plural: "virtualmachines", namespace };
const VMS_PATH = "/apis/skerry.dev/v1/namespaces/default/virtualmachines";
const vm = (name: string, spec: object = {}, labels: Record<string, string> = {}) => ({
  apiVersion: "skerry.dev/v1",
  kind: "VirtualMachine",
  metadata: { name, namespace, labels },
  spec: { memory: "1Gi", ...spec },
});

test("the object API finds a kind by discovery, and creates, patches, applies and deletes", async () => {
  const objects = KubernetesObjectApi.makeApiClient(config);
  const apply = (force: boolean) =>
    objects.patch(vm("web", { cpus: 3 }), undefined, undefined, "script", force, PatchStrategy.ServerSideApply);
  await objects.create(vm("web"));
  await expect(objects.create(vm("web"))).rejects.toMatchObject({ code: 409 });
  expect((await objects.patch(vm("web", { cpus: 2 }))).spec).toMatchObject({ cpus: 2, state: "Running" });
  await expect(apply(false)).rejects.toMatchObject({
    code: 409,
    body: expect.stringContaining("FieldManagerConflict"),
  });
  await apply(true);
  expect((await objects.read<ReturnType<typeof vm>>(vm("web"))).spec).toMatchObject({ cpus: 3 });
  await objects.delete(vm("web"));
  await expect.poll(() => objects.read(vm("web")).catch(({ code }) => code)).toBe(404);
});

test("the typed API keeps an object and its managers through a read and a replace, and lists in pages", async () => {
  const core = config.makeApiClient(CoreV1Api);
  for (const name of ["a", "b", "c"]) {
    await core.createNamespacedSecret({
      namespace,
      fieldManager: "maker",
      body: { metadata: { name }, stringData: { key: name } },
    });
  }
  const read = await core.readNamespacedSecret({ namespace, name: "a" });
  expect(read.data).toEqual({ key: "YQ==" });
  const replaced = await core.replaceNamespacedSecret({
    namespace,
    name: "a",
    fieldManager: "editor",
    body: { ...read, immutable: true },
  });
  expect(replaced.metadata?.managedFields?.map(({ manager }) => manager)).toEqual(["maker", "editor"]);
  const first = await core.listNamespacedSecret({ namespace, limit: 2 });
  const second = await core.listNamespacedSecret({ namespace, limit: 2, _continue: first.metadata?._continue });
  expect([first, second].map(({ items }) => items.map(({ metadata }) => metadata?.name))).toEqual([["a", "b"], ["c"]]);
});

test("a watch from a list's version gets each later change once, in order", async () => {
  const core = config.makeApiClient(CoreV1Api);
  const write = (step: string) => ({
    namespace,
    name: "watched",
    body: { metadata: { name: "watched" }, data: { step } },
  });
  const { resourceVersion } = (await core.listNamespacedConfigMap({ namespace })).metadata ?? {};
  await core.createNamespacedConfigMap(write("1"));
  const seen: string[] = [];
  const note = (type: string, object: { data: { step: string } }) => seen.push(`${type} ${object.data.step}`);
  const watch = await new Watch(config).watch(
    "/api/v1/namespaces/default/configmaps",
    { resourceVersion },
    note,
    () => {},
  );
  onTestFinished(() => watch.abort());
  await core.replaceNamespacedConfigMap(write("2"));
  await core.deleteNamespacedConfigMap({ namespace, name: "watched" });
  await expect.poll(() => seen).toEqual(["ADDED 1", "MODIFIED 2", "DELETED 2"]);
});

test("an informer holds exactly the VMs that its selector matches", async () => {
  const custom = config.makeApiClient(CustomObjectsApi);
  const labelSelector = "app=shop";
  await custom.createNamespacedCustomObject({ ...vms, body: vm("cart", {}, { app: "shop" }) });
  const list = () => custom.listNamespacedCustomObject({ ...vms, labelSelector });
  const informer = makeInformer<KubernetesObject>(config, VMS_PATH, list, labelSelector);
  const held = () => informer.list().map(({ metadata }) => metadata?.name);
  await informer.start();
  onTestFinished(() => informer.stop());
  await custom.createNamespacedCustomObject({ ...vms, body: vm("other") });
  await custom.createNamespacedCustomObject({ ...vms, body: vm("till", {}, { app: "shop" }) });
  await expect.poll(held).toEqual(["cart", "till"]);
  await custom.patchNamespacedCustomObject({
    ...vms,
    name: "cart",
    body: [{ op: "remove", path: "/metadata/labels/app" }],
  });
  await custom.deleteNamespacedCustomObject({ ...vms, name: "till" });
  await expect.poll(held).toEqual([]);
});
