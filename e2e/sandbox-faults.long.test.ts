import { afterAll, beforeAll, expect, test } from "vitest";
import { verdictOf } from "../resources/definition/conditions.ts";
import { Node } from "../resources/node.ts";
import { isOver } from "../resources/sandbox.ts";
import { SandboxClass } from "../resources/sandbox-class.ts";
import { METADATA_FILE } from "../resources/sandbox-exec.ts";
import { SandboxMachine } from "../resources/sandbox-machine.ts";
import { waitFor } from "../runtime/wait.ts";
import { createNamespace } from "./support/guests.ts";
import { sharedLab, type TestLab } from "./support/lab.ts";
import { PROXY } from "./support/sandbox-contract.ts";
import {
  BUSYBOX_IMAGE,
  enableDrivers,
  expectNoTraces,
  Job,
  OPTIONS,
  startWebServers,
  tracesOn,
} from "./support/sandbox-scene.ts";

const NAMESPACE = "sandbox-faults";
const DRIVERS = ["native", "container", "vm"] as const;

let lab: TestLab;
let web: Awaited<ReturnType<typeof startWebServers>>;
let restoreDrivers: () => Promise<void>;
let jobs: Job[];

const declare = (name: string, option: object, more: object = { resources: { memory: "128Mi" } }) =>
  lab.apply({
    apiVersion: "skerry.dev/v1",
    kind: "SandboxClass",
    metadata: { name, labels: { test: NAMESPACE } },
    spec: { options: [option], proxy: PROXY, ...more },
  });
const ask = (name: string, className = name) => new Job(lab, NAMESPACE, name).ask(className, { JOB_ID: name });

beforeAll(async () => {
  lab = await sharedLab();
  [restoreDrivers, web] = await Promise.all([enableDrivers(lab), startWebServers(lab)]);
  await createNamespace(lab.client, NAMESPACE);
});

afterAll(async () => {
  await lab.healAll();
  await lab.kubectlOk(["delete", "namespace", NAMESPACE]);
  await lab.kubectlOk(["delete", "sandboxclass", "-l", `test=${NAMESPACE}`]);
  await Promise.all([web.stop(), restoreDrivers()]);
});

test("a warm machine of each driver gets the metadata of its lease", async () => {
  for (const name of DRIVERS) await declare(name, OPTIONS[name], { warm: 1, resources: { memory: "128Mi" } });
  for (const name of DRIVERS)
    await waitFor(lab.client, SandboxClass, { name }, ({ status }) => status.warm === 1, { timeout: 240_000 });
  jobs = await Promise.all(DRIVERS.map(async (name) => (await ask(name)).allocated()));
  for (const name of DRIVERS) await lab.client.patch(SandboxClass, { name }, { spec: { warm: 0 } });
  for (const job of jobs) {
    expect((await job.until(() => true)).status.warm).toBe(true);
    expect(await job.sh(`echo $JOB_ID; cat ${METADATA_FILE}`)).toBe(`${job.name}\n{"JOB_ID":"${job.name}"}`);
  }
});

test("apt and curl find the proxy by themselves, and curl speaks SOCKS5 to it", async () => {
  const said = await new Job(lab, NAMESPACE, "native").sh(
    `/usr/lib/apt/apt-helper download-file http://far.test/apt fetched >/dev/null; cat fetched
    curl -sS http://far.test/plain; curl -sS --proxytunnel http://far.test/tunnel
    curl -sS --proxy "$all_proxy" http://far.test/socks`,
  );
  expect(said.match(/(?<=^outside \S+ \/)\w+$/gm)).toEqual(["apt", "plain", "tunnel", "socks"]);
});

test("machines, their processes and their proxies outlive the agent", async () => {
  const pids = await Promise.all(jobs.map((job) => job.sh("sleep 7000 >/dev/null 2>&1 & echo $!")));
  const cut = await Promise.all(jobs.map((job) => job.start(["cat"])));
  await lab.kill("agent");
  for (const { exitCode } of cut) await expect(exitCode).rejects.toThrow("broke off");
  for (const [at, job] of jobs.entries()) {
    const look = () => job.sh(`kill -0 ${pids[at]}; busybox wget -qO- http://far.test/$JOB_ID`).catch(String);
    await expect.poll(look).toMatch(new RegExp(`^outside .* /${job.name}$`));
  }
});

test("a guest that reboots has its metadata and its proxy again", async () => {
  const job = new Job(lab, NAMESPACE, "vm");
  const bootId = () => job.sh("cat /proc/sys/kernel/random/boot_id");
  const first = await bootId();
  await expect(job.sh("reboot; sleep 1000")).rejects.toThrow("the command is lost");
  await expect.poll(() => bootId().catch(() => first)).not.toBe(first);
  await expect.poll(() => job.sh("wget -qO- http://far.test/$JOB_ID").catch(String)).toMatch(/^outside .* \/vm$/);
});

test("what has lost its object while the agent was away is swept up, and a stranger's container stays", async () => {
  await lab.exec("podman", "create", "--name=skerry-stranger", "--network=none", BUSYBOX_IMAGE, "true");
  const machines = await Promise.all(jobs.map((job) => job.machine()));
  await lab.fault("kill-agent", "--for", "5m");
  for (const { metadata } of machines) {
    await lab.client.delete(SandboxMachine, metadata);
    await lab.client.patch(SandboxMachine, metadata, { metadata: { finalizers: null } });
  }
  expect(await tracesOn(lab)).toMatch(/container_.*native_.*vm_/s);
  await lab.fault("heal");
  const stranger = await lab.exec("podman", "ps", "--all", "--quiet", "--filter=name=skerry-stranger");
  expect(stranger).not.toBe("");
  await expect.poll(() => tracesOn(lab)).toBe(stranger);
  await lab.exec("podman", "rm", stranger);
});

test("a machine that dies fails its lease, and is not made again", async () => {
  for (const driver of ["native", "container"] as const) {
    await declare(driver, OPTIONS[driver]);
    const job = await (await ask(`dying-${driver}`, driver)).allocated();
    const { uid } = (await job.machine()).metadata;
    await lab.exec(
      "sh",
      "-c",
      `read -r pid _ <"$(echo /var/lib/skerry/agent/sandboxes/v1/*${uid}/keeper)"; kill -KILL $pid`,
    );
    const ended = await job.until(isOver);
    expect([ended.status.phase, verdictOf(ended).message]).toEqual([
      "Failed",
      expect.stringContaining("it has stopped"),
    ]);
  }
  await expectNoTraces(lab);
});

test("a named configuration is reported and gives its size, and one of no driver is reported as such", async () => {
  const sandboxDrivers = [
    { name: "container/large", enabled: true, memory: "96Mi" },
    { name: "cloud/large", enabled: true },
  ];
  await lab.client.patch(Node, lab, { spec: { sandboxDrivers } });
  await declare("large", { ...OPTIONS.container, driver: "container/large" }, {});
  const job = await (await ask("large")).allocated();
  expect(await job.sh("ulimit -d")).toBe(`${96 * 1024}`);
  const { status } = await lab.client.get(Node, lab);
  expect(status.sandboxDrivers).toContainEqual({
    name: "cloud/large",
    problem: expect.stringContaining("no such driver"),
  });
  await job.release();
});

test("an image that cannot be pulled fails the lease with podman's reason", async () => {
  await declare("missing", { driver: "container", container: { image: "localhost/missing" } });
  const ended = await (await ask("missing")).until(isOver);
  expect(verdictOf(ended).message).toMatch(/localhost\/missing is not on the node, and cannot be pulled: .*refused/);
  await expectNoTraces(lab);
});
