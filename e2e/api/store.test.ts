import { afterAll, beforeAll, describe, expect, onTestFinished, test } from "vitest";
import { EtcdStore } from "../../apiserver/store/etcd-store.ts";
import { ConfigMap } from "../../resources/core/config-map.ts";
import { VirtualMachine } from "../../resources/virtual-machine.ts";
import { systemClock } from "../../runtime/clock.ts";
import { type ControlPlane, startControlPlane } from "../support/control-plane.ts";
import { storeContract } from "../support/store-contract.ts";
import { etcdctl, etcdEndpoint, etcdTls } from "./etcd.ts";

/** As the first release stores them. Never edit these: every later release has to open them. */
const FORMAT_1 = {
  "/skerry/objects/core/configmaps/default/old": `skerry/1 json
{"apiVersion":"v1","kind":"ConfigMap","metadata":{"name":"old","namespace":"default","uid":"5d0c7f0e-2b1a-4c55-9d3e-0a6f4b7c8d91","generation":1,"creationTimestamp":"2026-12-01T10:00:00Z"},"data":{"text":"kept"}}`,
  "/skerry/objects/skerry.dev/virtualmachines/default/old": `skerry/1 json
{"apiVersion":"skerry.dev/v1","kind":"VirtualMachine","metadata":{"name":"old","namespace":"default","uid":"9b2e61c4-7a38-4f0d-8c15-3e9d5a1b6f27","generation":1,"creationTimestamp":"2026-12-01T10:00:00Z","finalizers":["skerry.dev/cleanup"]},"spec":{"state":"Running","cpus":1,"memory":"128Mi","firmware":"bios","disks":[{"name":"root","image":"tiny"}],"interfaces":[{"network":"default"}],"lifecycle":{"gracePeriod":"60s","onCrash":"Restart","onGuestShutdown":"Stop"}},"status":{"observedGeneration":0,"conditions":[],"phase":"Pending"}}`,
};

let plane: ControlPlane;
beforeAll(async () => {
  plane = await startControlPlane();
});
afterAll(() => plane?.stop());

const note = (name: string) => plane.client.create(ConfigMap, { metadata: { name } });
const failure = (action: () => Promise<unknown>) => () =>
  action().then(
    () => "none",
    ({ message }) => message,
  );

describe("the stored format", () => {
  test("carries its version, for the store and for each object", async () => {
    await note("versioned");
    const stored = (key: string) => etcdctl(plane, "get", "--print-value-only", key);
    expect(await stored("/skerry/format")).toBe("1");
    expect(await stored("/skerry/objects/core/configmaps/default/versioned")).toMatch(/^skerry\/1 json\n\{/);
  });

  test("of version 1 is read, reconciled and written again", async () => {
    const { client } = plane;
    for (const [key, value] of Object.entries(FORMAT_1)) await etcdctl(plane, "put", key, value);
    expect((await client.get(ConfigMap, { name: "old" })).data).toEqual({ text: "kept" });
    await expect
      .poll(() => client.get(VirtualMachine, { name: "old" }))
      .toMatchObject({ status: { observedGeneration: 1 } });
    const edited = await client.patch(VirtualMachine, { name: "old" }, { spec: { cpus: 2 } });
    expect(edited.spec).toMatchObject({ cpus: 2, memory: "128Mi", disks: [{ name: "root", image: "tiny" }] });
  });

  test("of a newer version is neither read nor written, by a running server or by one that starts", async () => {
    const refusal = /format 2, which a newer Skerry wrote/;
    await etcdctl(plane, "put", "/skerry/format", "2");
    onTestFinished(async () => void (await etcdctl(plane, "put", "/skerry/format", "1")));
    await expect(plane.client.list(ConfigMap)).rejects.toThrow(refusal);
    await expect(note("too-late")).rejects.toThrow(refusal);
    const logged = plane.log().length;
    await plane.kill("apiserver");
    await expect.poll(() => plane.log().slice(logged)).toMatch(refusal);
    expect(await etcdctl(plane, "get", "/skerry/objects/core/configmaps/default/too-late")).toBe("");

    // A server is ready before it has seeded the store, and the next test's damage would end it there.
    await etcdctl(plane, "put", "/skerry/format", "1");
    await expect.poll(() => plane.log().slice(logged)).toContain('"message":"serving"');
  });

  test("a damaged object is never taken for absent: it is named, and all is well once it is gone", async () => {
    const key = "/skerry/objects/core/configmaps/default/damaged";
    const reading = failure(() => plane.client.find(ConfigMap, { name: "damaged" }));
    await etcdctl(plane, "put", key, 'skerry/1 json\n{"meta');
    expect(await reading()).toContain(`${key} in etcd is damaged`);
    await etcdctl(plane, "del", key);
    await expect.poll(reading).toBe("none");
  });
});

describe("the etcd driver", () => {
  let store: EtcdStore;
  beforeAll(async () => {
    store = new EtcdStore({ endpoints: [await etcdEndpoint(plane)], tls: await etcdTls(plane) }, systemClock);
  });
  afterAll(() => store?.close());

  storeContract(() => ({ store, compact: (revision) => etcdctl(plane, "compact", "--physical", `${revision}`) }));

  test("leaves the end of a key with a lifetime to etcd", async () => {
    const writes = [{ key: "/test/brief", value: Buffer.from("x"), lifetimeSeconds: 3600 }];
    await store.commit({ guards: new Map(), writes });
    expect(await etcdctl(plane, "get", "/test/brief", "--write-out=json")).toMatch(/"lease":\d+/);
  });
});
