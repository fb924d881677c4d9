import { chown, mkdir, readFile, rename, rm, stat, writeFile } from "node:fs/promises";
import { join } from "node:path";
import { afterAll, beforeAll, describe, expect, onTestFinished, test } from "vitest";
import { ConfigMap } from "../resources/core/config-map.ts";
import { Network } from "../resources/network.ts";
import { Pool } from "../resources/pool.ts";
import { exists } from "../runtime/files.ts";
import { packageRoot } from "../runtime/installation.ts";
import { freePort } from "../runtime/ports.ts";
import { describeProcess } from "../runtime/process-record.ts";
import { pidOf } from "./support/cluster.ts";
import { attempt, succeed, trySkerry } from "./support/command.ts";
import { type ControlPlane, startControlPlane } from "./support/control-plane.ts";
import { scratchDir } from "./support/scratch.ts";

const NOBODY = 65534;
const note = (name: string) => ({ metadata: { name }, data: { text: "kept" } });
const childrenOf = (dir: string) => Promise.all([pidOf(dir, "etcd"), pidOf(dir, "apiserver")]);
const living = async (pids: (number | undefined)[]) =>
  (await Promise.all(pids.map((pid) => describeProcess(Number(pid))))).filter(Boolean).length;

async function startForTest(options: Parameters<typeof startControlPlane>[0]) {
  const plane = await startControlPlane(options);
  onTestFinished(() => plane.stop());
  return plane;
}

describe("a running control plane", () => {
  let plane: ControlPlane;
  beforeAll(async () => {
    plane = await startControlPlane({ args: ["--default-cidr", "10.77.0.0/24"] });
  });
  afterAll(() => plane?.stop());

  test("has its first objects by the time the kubeconfig appears", async () => {
    expect(await plane.kubectlOk(["get", "cluster,pool,network", "-o", "name"])).toBe(
      "cluster.skerry.dev/cluster\npool.skerry.dev/default\nnetwork.skerry.dev/default",
    );
    expect((await plane.client.get(Network, { name: "default" })).spec.ipv4?.cidr).toBe("10.77.0.0/24");
  });

  test("starts without a warning from Node", () => {
    expect(plane.log()).not.toMatch(/\(node:\d+\)/);
  });

  test("makes no join token, since no other server can reach it", async () => {
    expect((await plane.kubectl(["skerry", "token"])).stderr).toMatch(/no other server can reach.*--address/);
  });

  test.each(["kubeconfig", "pki", "etcd"])("keeps %s private", async (name) => {
    expect((await stat(join(plane.dir, name))).mode & 0o077).toBe(0);
  });

  test("opens etcd to its own client and not to the API's administrator", async () => {
    const { etcdPort } = JSON.parse(await readFile(join(plane.dir, "run/settings.json"), "utf8"));
    const readAs = (name: string) => {
      const tls = ["--cacert=etcd-ca.crt", `--cert=${name}.crt`, `--key=${name}.key`];
      const command = ["etcdctl", `--endpoints=https://127.0.0.1:${etcdPort}`, ...tls, "get", "x"];
      return attempt(command, { cwd: join(plane.dir, "pki") });
    };
    expect((await readAs("etcd-client")).code).toBe(0);
    expect((await readAs("admin")).code).not.toBe(0);
  });

  test.each(["apiserver", "etcd"] as const)("brings %s back after a kill, with the data", async (component) => {
    await plane.client.create(ConfigMap, note(component));
    await plane.kill(component);
    await expect
      .poll(() => plane.client.patch(ConfigMap, { name: component }, { data: { more: "x" } }))
      .toMatchObject({
        data: { text: "kept", more: "x" },
      });
  });

  test("leaves a process down for as long as its hold file is there", async () => {
    const hold = join(plane.dir, "run/apiserver.hold");
    await writeFile(hold, "");
    await plane.kill("apiserver");
    await expect.poll(plane.log).toContain("apiserver is held down");
    expect(await pidOf(plane.dir, "apiserver")).toBeUndefined();
    await rm(hold);
    await expect.poll(() => plane.client.find(Pool, { name: "default" })).toBeDefined();
  });

  test("refuses a second `up` on its folder, and serves on", async () => {
    const second = await trySkerry("up", "--no-agent", "--dir", plane.dir, "--port", `${await freePort()}`);
    expect(second).toMatchObject({ code: 1, stderr: expect.stringContaining("is in use by another `skerry up`") });
    await plane.kubectlOk(["get", "cluster"]);
  });

  test("refuses its port to another `up`", async () => {
    const second = await trySkerry("up", "--no-agent", "--dir", await scratchDir(), "--port", `${plane.port}`);
    expect(second).toMatchObject({ code: 1, stderr: expect.stringMatching(/is taken\. Choose another --port/) });
  });

  test("shares the machine with one that an ordinary user runs", async () => {
    // The checkout may lie in a home folder that no other user can enter.
    const home = await scratchDir();
    const parts = ["bin", "dist", "node_modules", "package.json"].map((part) => join(packageRoot, part));
    await succeed(["cp", "-r", ...parts, process.execPath, home]);
    await succeed(["chmod", "-R", "a+rX", home]);
    const dir = join(home, "data");
    await mkdir(dir);
    await chown(dir, NOBODY, NOBODY);
    const asNobody = ["setpriv", `--reuid=${NOBODY}`, `--regid=${NOBODY}`, "--clear-groups", "--pdeathsig", "keep"];
    const command = [...asNobody, join(home, "node"), join(home, "bin/skerry")];

    const other = await startForTest({ dir, command });
    await other.client.create(ConfigMap, note("other"));
    expect(await plane.client.find(ConfigMap, { name: "other" })).toBeUndefined();
    expect((await attempt([...command, "up", "--dir", dir])).stderr).toMatch(/needs root.*--no-agent/);
    expect((await attempt([...command, "lab", "up", "--dir", dir])).stderr).toMatch(/needs root.*sudo/);
  });
});

test("SIGTERM stops every process; the next start has the data and does not bring back a deleted default", async () => {
  const dir = await scratchDir();
  const first = await startForTest({ dir });
  await first.client.create(ConfigMap, note("lasting"));
  await first.kubectlOk(["delete", "network", "default"]);
  const children = await childrenOf(dir);
  await first.stop();
  expect(first.supervisor.exitCode).toBe(0);
  expect(await living(children)).toBe(0);

  const second = await startForTest({ dir });
  expect(await second.client.get(ConfigMap, { name: "lasting" })).toMatchObject(note("lasting"));
  expect(await second.client.find(Network, { name: "default" })).toBeUndefined();
});

test("a folder with data gets no fresh master key or authority, even when it has lost its name", async () => {
  const dir = await scratchDir();
  await (await startForTest({ dir })).stop();
  await rm(join(dir, "skerry.json"));
  for (const file of ["master.key", "ca.crt"]) {
    const path = join(dir, "pki", file);
    await rename(path, `${path}.kept`);
    const { stderr } = await trySkerry("up", "--no-agent", "--dir", dir, "--port", `${await freePort()}`);
    expect(stderr).toContain(`${file} is missing. Restore it`);
    expect(await exists(path)).toBe(false);
    await rename(`${path}.kept`, path);
  }
});

test("the processes die with a supervisor that is killed, and the folder is free again", async () => {
  const dir = await scratchDir();
  const { supervisor } = await startForTest({ dir });
  const children = await childrenOf(dir);
  expect(await living(children)).toBe(2);
  supervisor.kill("SIGKILL");
  await expect.poll(() => living(children)).toBe(0);
  await (await startForTest({ dir })).kubectlOk(["get", "cluster"]);
});

test.each([
  ["data of a newer format", { format: 99, nodeName: "a" }, [], /has format 99.*Run a newer Skerry/],
  ["another node's data", { format: 1, nodeName: "a" }, ["--node-name", "b"], /belongs to the node a, not b/],
  ["a node name that the API would refuse", undefined, ["--node-name", "A_B"], /"A_B" must be.*--node-name/],
  ["a range that is none", undefined, ["--default-cidr", "10.0.0.5/24"], /write 10\.0\.0\.0\/24/],
  ["an address that names no one interface", undefined, ["--address", "0.0.0.0"], /one IP address/],
])("refuses %s", async (_, identity, args, message) => {
  const dir = await scratchDir();
  if (identity) await writeFile(join(dir, "skerry.json"), JSON.stringify(identity));
  const outcome = await trySkerry("up", "--no-agent", "--dir", dir, ...args);
  expect(outcome).toMatchObject({ code: 1, stderr: expect.stringMatching(message) });
});
