import { beforeAll, expect, onTestFinished, test } from "vitest";
import { SYSTEM_NAMESPACE } from "../resources/core/namespace.ts";
import { isReady } from "../resources/definition/conditions.ts";
import { WORKLOADS } from "../resources/pool-benchmark.ts";
import { Volume } from "../resources/volume.ts";
import { waitFor } from "../runtime/wait.ts";
import { sharedCephLab, type TestLab } from "./support/lab.ts";

let lab: TestLab;
beforeAll(async () => {
  lab = await sharedCephLab();
});

test("`storage` shows Ceph's health, its monitors, the Pools and the OSDs", async () => {
  await expect
    .poll(() => lab.kubectlOk(["skerry", "storage"]))
    .toMatch(/^Ceph: (OK|Warning).*^Monitors: n1.*^default +Ready +Ceph.*^local +Ready +Local.*^n1-disk +Ready +n1/ms);
});

test("`storage bench` writes to the pool itself, and leaves no Volume", async () => {
  const written = async (): Promise<number> => {
    const { pools } = JSON.parse(await lab.exec("rados", "df", "--format=json", "--pool=skerry-default"));
    return pools[0].write_bytes;
  };
  const before = await written();
  const { results } = JSON.parse(await lab.kubectlOk(["skerry", "storage", "bench", "default", "-o", "json"]));
  expect(results.map(({ workload }: { workload: string }) => workload)).toEqual(Object.keys(WORKLOADS));
  for (const { iops } of results) expect(iops).toBeGreaterThan(0);
  await expect.poll(written).toBeGreaterThan(before + 2 ** 27);
  await expect.poll(async () => (await lab.client.list(Volume, { namespace: SYSTEM_NAMESPACE })).items).toEqual([]);
});

test("`storage bench` names a missing Pool, and overwrites no Volume that is not scratch", async () => {
  expect((await lab.kubectl(["skerry", "storage", "bench", "absent"])).stderr).toMatch(/"absent" not found/);
  const metadata = { namespace: SYSTEM_NAMESPACE, name: "benchmark-local" };
  await lab.client.create(Volume, { metadata, spec: { pool: "local", size: "1Mi" } });
  onTestFinished(async () => void (await lab.kubectlOk(["delete", "-n", SYSTEM_NAMESPACE, "volume", metadata.name])));
  const { status } = await waitFor(lab.client, Volume, metadata, isReady);
  expect((await lab.kubectl(["skerry", "storage", "bench", "local"])).stderr).toContain("is not scratch");
  const path = `/apis/skerry.dev/v1/nodes/${status.nodeName}/benchmark?volume=${metadata.name}&workload=synced-write`;
  await expect(lab.client.send({ method: "POST", path })).rejects.toThrow("no scratch Volume");
});
