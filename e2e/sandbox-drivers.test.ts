import { once } from "node:events";
import { readFile } from "node:fs/promises";
import { afterAll, beforeAll, describe, expect, test } from "vitest";
import { Node } from "../resources/node.ts";
import { systemClock } from "../runtime/clock.ts";
import { createNamespace } from "./support/guests.ts";
import { sharedLab, type TestLab } from "./support/lab.ts";
import { askForJobs, PROXY, sandboxContract, TENANTS } from "./support/sandbox-contract.ts";
import { enableDrivers, expectNoTraces, Job, OPTIONS, startWebServers } from "./support/sandbox-scene.ts";
import { until } from "./support/until.ts";

let lab: TestLab;
let web: Awaited<ReturnType<typeof startWebServers>>;
let restoreDrivers: () => Promise<void>;
let atFirst: { drivers: Node["status"]["sandboxDrivers"]; users: string };

const DRIVERS = Object.entries(OPTIONS).map(([driver, option]) => ({ driver, option, name: `contract-${driver}` }));
const reported = async () => (await lab.client.get(Node, lab)).status.sandboxDrivers;

beforeAll(async () => {
  lab = await sharedLab();
  await until(systemClock, "VMs work", async () =>
    (await reported())?.some(({ name, problem }) => name === "vm" && !problem),
  );
  atFirst = { drivers: await reported(), users: await readFile("/etc/passwd", "utf8") };
  [restoreDrivers, web] = await Promise.all([enableDrivers(lab), startWebServers(lab)]);
  for (const tenant of TENANTS) await createNamespace(lab.client, tenant);
  await lab.apply(
    ...DRIVERS.map(({ name, option }) => ({
      apiVersion: "skerry.dev/v1",
      kind: "SandboxClass",
      metadata: { name },
      spec: { options: [option], resources: { memory: "128Mi" }, proxy: PROXY },
    })),
  );
  for (const { name } of DRIVERS) await askForJobs(lab, name);
});

afterAll(async () => {
  await lab.kubectlOk(["delete", "namespace", ...TENANTS]);
  await lab.kubectlOk(["delete", "sandboxclass", ...DRIVERS.map(({ name }) => name)]);
  await Promise.all([web.stop(), restoreDrivers()]);
});

test("a node reports its drivers, with `native` off until it is enabled", async () => {
  const caveat = expect.stringContaining("no cgroups");
  expect(atFirst.drivers).toEqual([
    { name: "container", caveat },
    { name: "native", problem: expect.stringContaining("it is off") },
    { name: "vm" },
  ]);
  await expect.poll(reported).toContainEqual({ name: "native", caveat });
});

test.each(["native", "container"])("a %s job is nobody that the node knows", async (driver) => {
  const job = await new Job(lab, TENANTS[0], `contract-${driver}`).allocated();
  const pid = await job.sh("sleep 7000 >/dev/null 2>&1 & echo $!");
  const ownerOfSleep = () => lab.exec("sh", "-c", "ps -eo uid:12,args | awk '$2 $3 == \"sleep7000\" { print $1 }'");
  await expect.poll(ownerOfSleep).not.toBe("");
  const uid = await ownerOfSleep();
  expect(Number(uid)).toBeGreaterThan(2 ** 30);
  expect((await lab.tryExec(["getent", "passwd", uid])).stdout).toBe("");
  expect(await job.sh("id -un; echo x 2>/dev/null >/run/skerry/env || echo kept")).toBe(
    `${driver === "native" ? "sandbox" : "root"}\nkept`,
  );
  await job.sh(`kill ${pid}`);
  await expect.poll(ownerOfSleep).toBe("");
});

test.each(["native", "container"])("a %s command's variables are on no command line of the node", async (driver) => {
  const job = await new Job(lab, TENANTS[0], `contract-${driver}`).allocated();
  const script = 'echo "$TOKEN"; read -r _';
  for (const more of [{}, { terminal: { columns: 80, rows: 24 } }]) {
    const running = await job.start(["sh", "-c", script], { env: { TOKEN: "not-for-ps" }, ...more });
    expect(`${await once(running.stdout, "data")}`).toContain("not-for-ps");
    const lines = await lab.exec("ps", "-eww", "-o", "args");
    expect(lines).toContain(script);
    expect(lines).not.toContain("not-for-ps");
    running.hangUp();
  }
  await expect.poll(() => job.sh("ls -A /run/skerry")).toBe("env\nmetadata.json");
});

test("a native job has a session keyring of its own", async () => {
  const allocated = (tenant: string) => new Job(lab, tenant, "contract-native").allocated();
  const [job, neighbour] = await Promise.all([allocated(TENANTS[0]), allocated(TENANTS[1])]);
  // Without a session keyring, a process is shown its user's, which is named _uid_ses.
  expect(await job.sh("keyctl rdescribe @s")).toMatch(/;_ses$/);
  expect(await job.sh('keyctl print "$(keyctl add user trace mine @s)"')).toBe("mine");
  expect(await neighbour.sh("keyctl rlist @s")).toBe("");
});

for (const { driver, name } of DRIVERS) describe(driver, () => sandboxContract(name, () => ({ lab, web })));

test("nothing is left on the node, and its users are as they were", async () => {
  await expectNoTraces(lab);
  expect(await readFile("/etc/passwd", "utf8")).toBe(atFirst.users);
});
