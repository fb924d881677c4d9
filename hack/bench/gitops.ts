import { mkdir, mkdtemp, rm, writeFile } from "node:fs/promises";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { stringify } from "yaml";
import { succeed } from "../../e2e/support/command.ts";
import { type ControlPlane, startControlPlane } from "../../e2e/support/control-plane.ts";
import { ConfigMap } from "../../resources/core/config-map.ts";
import { SYSTEM_NAMESPACE } from "../../resources/core/namespace.ts";
import { ClusterRoleBinding } from "../../resources/core/rbac.ts";
import { verdictOf } from "../../resources/definition/conditions.ts";
import { GitSync } from "../../resources/git-sync.ts";
import { minutes } from "../../runtime/clock.ts";
import { waitFor } from "../../runtime/wait.ts";
import { type Measurement, median, timed } from "./figures.ts";

const ROUNDS = 3;

/** A repository with a file for each ConfigMap, which no controller spends time on. */
async function repositoryWith(count: number, dir: string): Promise<string> {
  await mkdir(dir);
  for (let n = 0; n < count; n++) {
    const metadata = { name: `settings-${n}`, namespace: "default", labels: { team: `team-${n % 20}` } };
    const data = { owner: `team-${n % 20}`, port: `${8000 + n}`, note: "one of many objects in this folder" };
    await writeFile(join(dir, `${n}.yaml`), stringify({ apiVersion: "v1", kind: "ConfigMap", metadata, data }));
  }
  const git = ["git", "-c", "user.name=bench", "-c", "user.email=bench@example.com", "-c", "gc.auto=0"];
  for (const args of [
    ["init", "-q"],
    ["add", "."],
    ["commit", "-qm", "Add", "--no-gpg-sign"],
  ])
    await succeed([...git, ...args], { cwd: dir });
  return dir;
}

/** From making the GitSync to its status naming the commit: the fetch, the dry runs and the writes. */
async function sync({ client }: ControlPlane, url: string, name = "bench"): Promise<void> {
  const { metadata } = await client.create(GitSync, { metadata: { name, namespace: SYSTEM_NAMESPACE }, spec: { url } });
  function isDone(now: GitSync): boolean {
    if (verdictOf(now).state === "Stalled") throw new Error(verdictOf(now).message);
    return now.status.revision !== undefined;
  }
  await waitFor(client, GitSync, metadata, isDone, { timeout: minutes(10) });
}

const apply = (plane: ControlPlane, dir: string) => plane.kubectlOk(["apply", "--server-side", "-f", dir]);

export async function gitOps(): Promise<Measurement[]> {
  const home = await mkdtemp(join(tmpdir(), "skerry-bench-"));
  const repository = async (count: number) => ({ count, dir: await repositoryWith(count, join(home, `${count}`)) });

  /** On a new cluster, once its leader is elected and kubectl has cached its discovery. */
  async function measure(work: typeof sync | typeof apply, { count, dir }: typeof one): Promise<number> {
    const plane = await startControlPlane();
    try {
      await plane.client.create(ClusterRoleBinding, {
        metadata: { name: "bench" },
        roleRef: { kind: "ClusterRole", name: "cluster-admin" },
        subjects: [{ kind: "ServiceAccount", namespace: SYSTEM_NAMESPACE, name: "default" }],
      });
      await sync(plane, one.dir, "warm-up");
      await plane.client.delete(GitSync, { namespace: SYSTEM_NAMESPACE, name: "warm-up" });
      await apply(plane, one.dir);
      await plane.kubectlOk(["delete", "-f", one.dir]);
      const took = await timed(() => work(plane, dir));
      const made = (await plane.client.list(ConfigMap, { namespace: "default" })).items.length;
      if (made !== count) throw new Error(`${made} of ${count} objects were made`);
      return took;
    } finally {
      await plane.stop();
    }
  }

  const [one, small, large] = [await repository(1), await repository(1000), await repository(10_000)];
  try {
    const [byKubectl, bySync]: [number[], number[]] = [[], []];
    for (let round = 0; round < ROUNDS; round++) {
      byKubectl.push(await measure(apply, small));
      bySync.push(await measure(sync, small));
    }
    const many = await measure(sync, large);
    return [
      {
        name: "sync 1,000 objects, beside kubectl apply (ms)",
        value: median(bySync),
        baseline: median(byKubectl),
        target: 1,
      },
      { name: "sync 10,000, beside kubectl's 1,000 (ms)", value: many, baseline: median(byKubectl), target: 12 },
      { name: "sync 10,000, beside its own 1,000 (ms)", value: many, baseline: median(bySync), target: 12 },
    ];
  } finally {
    await rm(home, { recursive: true, force: true });
  }
}
