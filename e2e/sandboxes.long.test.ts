import { randomBytes, randomInt } from "node:crypto";
import { mkdtemp, readFile, rm, writeFile } from "node:fs/promises";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { afterAll, afterEach, beforeAll, expect, test } from "vitest";
import { isReady } from "../resources/definition/conditions.ts";
import type { Manifest } from "../resources/definition/kind.ts";
import { isOver, Sandbox } from "../resources/sandbox.ts";
import { SandboxClass } from "../resources/sandbox-class.ts";
import { isApiError } from "../runtime/api-error.ts";
import { minutes, sleep, systemClock } from "../runtime/clock.ts";
import { packageRoot } from "../runtime/installation.ts";
import { waitFor } from "../runtime/wait.ts";
import { attempt, succeed } from "./support/command.ts";
import { createNamespace } from "./support/guests.ts";
import { sharedLab, type TestLab } from "./support/lab.ts";
import { expectHoldings, holdingsOf } from "./support/sandbox-leftovers.ts";
import { enableDrivers, Job, OPTIONS } from "./support/sandbox-scene.ts";
import { until } from "./support/until.ts";

const namespace = "sandbox-long";

let lab: TestLab;
let cwd: string;
let disable: () => Promise<void>;
let atFirst: Awaited<ReturnType<typeof holdingsOf>>;

const skerry = (...args: string[]) => lab.kubectlOk(["skerry", "-n", namespace, ...args], { cwd });
const makeClass = (name: string, spec: Manifest<SandboxClass>["spec"]) =>
  lab.client.create(SandboxClass, { metadata: { name }, spec: { resources: { memory: "128Mi" }, ...spec } });

beforeAll(async () => {
  lab = await sharedLab();
  cwd = await mkdtemp(join(tmpdir(), "skerry-sandbox-"));
  disable = await enableDrivers(lab);
  await createNamespace(lab.client, namespace);
  atFirst = await holdingsOf(lab);
});
afterEach(async () => {
  await lab.kubectlOk(["delete", "sandboxclasses,sandboxes", "--all", "-n", namespace]);
  await expectHoldings(lab, atFirst);
});
afterAll(async () => {
  await lab.kubectlOk(["delete", "namespace", namespace]);
  await disable();
  await rm(cwd, { recursive: true });
});

test("100 leases leave nothing, with the controller and the agent killed at random", {
  timeout: minutes(30),
}, async () => {
  await makeClass("native", { options: [OPTIONS.native], warm: 2 });
  await makeClass("container", { options: [OPTIONS.container], warm: 1 });
  // Its card takes an address.
  const virtualMachine = { ...OPTIONS.vm.virtualMachine, interfaces: [{ network: "default" }] };
  await makeClass("vm", { options: [{ driver: "vm", virtualMachine }] });

  const calm = new AbortController();
  const kills = { apiserver: 0, agent: 0 };
  const killing = (async () => {
    for (; !calm.signal.aborted; await sleep(systemClock, randomInt(1000, 12_000), calm.signal)) {
      const victim = kills.agent > kills.apiserver + randomInt(-1, 2) ? "apiserver" : "agent";
      await lab.kill(victim);
      kills[victim]++;
      // Each death lengthens the pause before the next start, so there must be work in between.
      const before = served;
      while (served < before + 4 && !calm.signal.aborted) await sleep(systemClock, 200);
    }
  })();

  const persist = (what: string, write: () => Promise<unknown>) =>
    until(systemClock, what, () =>
      write().then(
        () => true,
        (error) => isApiError(error, "AlreadyExists", "NotFound"),
      ),
    );
  const machines: string[] = [];
  const seen: string[] = [];
  let [asked, served] = [0, 0];

  async function lease(number: number): Promise<void> {
    const job = new Job(lab, namespace, `job-${number}`);
    const ending = ["release", "delete", "forget", "release", "give up"][number % 5];
    const kind = number % 17 === 0 ? "vm" : number % 3 === 0 ? "container" : "native";
    const spec = { class: kind, lifetime: ending === "forget" ? "3s" : "1h", metadata: { JOB: job.name } };
    await persist(`${job.name} exists`, () =>
      lab.client.create(Sandbox, { metadata: { name: job.name, namespace }, spec }),
    );
    if (ending === "give up") await sleep(systemClock, randomInt(1000));
    else {
      const { status } = await job.until((one) => one.status.allocatedAt !== undefined || isOver(one));
      if (status.allocatedAt) machines.push(`${status.machine}`);
      else console.log(`${job.name} was not allocated: ${status.end?.message}`);
      // A command dies with the processes that carry its stream.
      const found = await job.sh('echo "$JOB" >>jobs; sleep 1000 >/dev/null 2>&1 & cat jobs').catch(() => undefined);
      if (found) seen.push(found === job.name ? "itself" : found);
    }
    if (ending === "delete") await persist(`${job.name} is deleted`, () => lab.client.delete(Sandbox, job));
    else if (ending !== "forget") {
      await persist(`${job.name} is released`, () => lab.client.patch(Sandbox, job, { spec: { released: true } }));
    }
    served++;
  }
  const client = async () => {
    while (asked < 100) await lease(asked++);
  };
  await Promise.all([client(), client(), client(), client()]).finally(() => calm.abort());
  await killing;

  const open = async () => (await lab.client.list(Sandbox, { namespace })).items.filter((one) => !isOver(one));
  await expect.poll(open).toEqual([]);
  console.log(`${machines.length} leases were allocated, ${seen.length} ran a command; kills:`, kills);
  expect(Math.min(kills.agent, kills.apiserver)).toBeGreaterThan(0);
  expect(machines.length).toBeGreaterThanOrEqual(70);
  expect(new Set(machines).size).toBe(machines.length);
  expect(new Set(seen)).toEqual(new Set(["itself"]));
});

test("scp fills a warm VM, which is saved as an Image that the next class starts from", {
  timeout: minutes(15),
}, async () => {
  await lab.kubectlOk(["apply", "-f", join(packageRoot, "manifests/sandbox-class.yaml")]);
  await waitFor(lab.client, SandboxClass, { name: "linux-build" }, isReady, { timeout: minutes(5) });
  await skerry("sandbox", "create", "maker", "--class", "linux-build", "--lifetime", "20m");
  await lab.client.patch(SandboxClass, { name: "linux-build" }, { spec: { warm: 0 } });
  const { status } = await lab.client.get(Sandbox, { name: "maker", namespace });
  expect(status.warm).toBe(true);
  const later = new Date(Date.parse(`${status.expiresAt}`) + minutes(10)).toISOString().replace(".000", "");
  expect(await skerry("sandbox", "extend", "maker", "10m")).toContain(`expires at ${later}`);

  const tool = randomBytes(300_000);
  await writeFile(join(cwd, "tool"), tool);
  const MOUNT = "mkdir -p /disk; mount -t vfat /dev/vda /disk";
  await skerry("sandbox", "ssh", "maker", "--", MOUNT);
  const config = await skerry("sandbox", "ssh-config", "maker", "--dir", "keys");
  await succeed(["scp", "-F", config, "tool", "maker:"], { cwd });
  await skerry("run", "--sandbox", "maker", "--", "cp", "tool", "/disk/tool");
  await skerry("sandbox", "save", "maker", "with-tool");

  await makeClass("tooled", {
    options: [{ driver: "vm", virtualMachine: { disks: [{ name: "root", image: "with-tool" }] } }],
  });
  await skerry("run", "--class", "tooled", "--copy-out", "/disk/tool:back", "--", "sh", "-ec", MOUNT);
  expect((await readFile(join(cwd, "back"))).equals(tool)).toBe(true);
  await lab.kubectlOk(["delete", "image", "with-tool"]);
});

test("a guest that powers off fails its lease, and is not started again", async () => {
  await makeClass("vm", { options: [OPTIONS.vm] });
  const job = await (await new Job(lab, namespace, "quitter").ask("vm")).allocated();
  await job.sh("poweroff").catch(() => {});
  expect((await job.until(isOver)).status).toMatchObject({ phase: "Failed", end: { reason: "MachineFailed" } });
});

test("the driver for GitLab's runner keeps one sandbox through a job's stages, and tells a failed build", async () => {
  await makeClass("native", { options: [OPTIONS.native] });
  const codes = { BUILD_FAILURE_EXIT_CODE: "1", SYSTEM_FAILURE_EXIT_CODE: "2" };
  const env = { ...lab.env, ...codes, CUSTOM_ENV_CI_JOB_ID: "4711", JOB_RESPONSE_FILE: join(cwd, "response.json") };
  async function stage(name: string, script = "") {
    await writeFile(join(cwd, "script"), script);
    return attempt([join(packageRoot, "manifests/runners/gitlab.sh"), name, "native", "script"], { cwd, env });
  }
  const { code, stdout: name } = await stage("prepare");
  expect(code).toBe(0);
  expect(await stage("run", 'echo "$JOB_ID" >kept')).toMatchObject({ code: 0 });
  expect(await stage("run", "cat kept; exit 9")).toMatchObject({ code: 1, stdout: "4711\n" });
  expect(await stage("cleanup")).toMatchObject({ code: 0 });
  expect(await stage("run", "true")).toMatchObject({ code: 2 });
  await lab.kubectlOk(["delete", "sandbox", name.trim()]);
});
