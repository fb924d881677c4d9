import { spawn } from "node:child_process";
import { once } from "node:events";
import { open, readdir, readFile, readlink, writeFile } from "node:fs/promises";
import { hostname } from "node:os";
import { join, relative } from "node:path";
import { beforeAll, describe, expect, onTestFinished, test } from "vitest";
import { insiderOf } from "../lab/exec.ts";
import { Lab } from "../lab/lab.ts";
import { ConfigMap } from "../resources/core/config-map.ts";
import { isReady } from "../resources/definition/conditions.ts";
import { Image } from "../resources/image.ts";
import { Network } from "../resources/network.ts";
import { Node } from "../resources/node.ts";
import { Pool } from "../resources/pool.ts";
import { exists, readText } from "../runtime/files.ts";
import { skerryCommand } from "../runtime/installation.ts";
import { pidOf } from "./support/cluster.ts";
import { skerry, succeed, trySkerry } from "./support/command.ts";
import { sharedLab, startLab, type TestLab } from "./support/lab.ts";
import { scratchDir } from "./support/scratch.ts";

async function labDir(name = "lab"): Promise<string> {
  const dir = join(await scratchDir(), name);
  onTestFinished(async () => void (await skerry("lab", "down", "--dir", dir)));
  return dir;
}

async function eachProcess(read: (procDir: string) => Promise<string>): Promise<string[]> {
  const pids = (await readdir("/proc")).filter((entry) => /^\d+$/.test(entry));
  return Promise.all(pids.map((pid) => read(`/proc/${pid}`).catch(() => "")));
}

const commandsNaming = async (dir: string) =>
  (await eachProcess((proc) => readFile(`${proc}/cmdline`, "utf8"))).filter((line) => line.includes(dir));

describe("a running lab", () => {
  let lab: TestLab;
  beforeAll(async () => {
    lab = await sharedLab();
  });

  test("has a Ready Node, Pool, Network and Image", async () => {
    expect(isReady(await lab.client.get(Node, { name: "n1" }))).toBe(true);
    expect(isReady(await lab.client.get(Pool, { name: "default" }))).toBe(true);
    expect(isReady(await lab.client.get(Network, { name: "default" }))).toBe(true);
    expect(isReady(await lab.client.get(Image, { name: "tiny" }))).toBe(true);
  });

  test("has no route out, and none of the machine's links, disks, watchdog or sysrq", async () => {
    expect(await lab.exec("ip", "route", "show", "default")).toBe("");
    expect(await lab.exec("ip", "-6", "route", "show", "default")).toBe("");
    expect(await lab.exec("find", "/sys/class/net/", "-lname", "*/devices/pci*")).toBe("");
    expect(await lab.exec("find", "/dev", "-type", "b", "-o", "-name", "watchdog*")).toBe("");
    expect((await lab.tryExec(["test", "-f", "/proc/sysrq-trigger"])).code).toBe(1);
    expect(await lab.exec("hostname")).toBe("n1");
    expect(hostname()).not.toBe("n1");
    expect(await readFile("/proc/self/mountinfo", "utf8")).not.toContain(lab.dir);
  });

  test("exec passes on the input, the output and the exit code", async () => {
    const outcome = await lab.tryExec(["sh", "-c", "cat; echo problem >&2; exit 7"], { input: "text" });
    expect(outcome).toEqual({ code: 7, stdout: "text", stderr: "problem\n" });
  });

  test("reaps a node's orphans", async () => {
    const orphan = await lab.exec("sh", "-c", "sleep 0.2 & echo $!");
    await expect.poll(async () => (await lab.tryExec(["test", "-e", `/proc/${orphan}`])).code).toBe(1);
  });

  test("starts libvirtd again when it dies", async () => {
    const pid = await lab.exec("cat", "/run/lab/libvirtd.pid");
    await lab.exec("kill", "-KILL", pid);
    await expect.poll(() => lab.exec("cat", "/run/lab/libvirtd.pid")).not.toBe(pid);
    await expect.poll(() => lab.virsh("hostname")).toBe("n1");
    await skerry("lab", "up", "--dir", lab.dir);
  });

  test("kill-agent holds the agent down until heal", async () => {
    await lab.fault("kill-agent", "--for", "1h");
    expect((await lab.tryExec(["pgrep", "-f", "skerry run agent"])).stdout).toBe("");
    await lab.fault("heal");
    expect(await pidOf(lab.dataDir, "agent")).toBeDefined();
  });

  test("a killed agent comes back by itself when its time is up", async () => {
    await lab.fault("kill-agent", "--for", "1s");
    await expect.poll(() => pidOf(lab.dataDir, "agent")).toBeDefined();
    await skerry("lab", "up", "--dir", lab.dir);
  });

  test("a second `lab up` changes nothing", async () => {
    const state = () => Promise.all([readText(lab.kubeconfig), readText(join(lab.dir, "hub.process"))]);
    const before = await state();
    await skerry("lab", "up", "--dir", lab.dir);
    expect(await state()).toEqual(before);
  });

  test("names its nodes when asked for another", async () => {
    expect((await trySkerry("lab", "exec", "--dir", lab.dir, "n2", "--", "true")).stderr).toMatch(/no node n2.*has n1/);
  });

  test("keeps the number of nodes that it was made with", async () => {
    expect((await trySkerry("lab", "up", "--dir", lab.dir, "--nodes", "3")).stderr).toMatch(/made with --nodes 1/);
  });

  test("has room for another beside it, whose `down` leaves nothing but data to start again from", async () => {
    const dir = await labDir("a folder whose path is too long for a socket ".repeat(3).trim());
    const other = await startLab(dir, 2);
    expect(await other.client.get(Node, { name: "n2" })).toMatchObject({ spec: { role: "Hypervisor" } });
    await other.client.create(ConfigMap, { metadata: { name: "beside" } });
    expect(await lab.client.find(ConfigMap, { name: "beside" })).toBeUndefined();
    const known = JSON.parse(await other.node("n2").exec("cat", "/var/lib/skerry/coordinators.json"));
    expect(known).toEqual([{ name: "n1", address: other.address, port: 6443 }]);
    await other.node("n2").fault("freeze");
    const namespace = await other.node("n2").exec("readlink", "/proc/self/ns/pid");
    // While it is open, the kernel gives its number to no other namespace.
    const held = await open(`/proc/${await insiderOf(new Lab(dir), "n2")}/ns/pid`);
    onTestFinished(() => held.close());

    await succeed(skerryCommand("lab", "down", "--dir", relative("/usr", dir)), { cwd: "/usr" });
    expect(await eachProcess((proc) => readlink(`${proc}/ns/pid`))).not.toContain(namespace);
    expect(await commandsNaming(dir)).toEqual([]);
    expect((await other.tryExec(["true"])).stderr).toMatch(/n1 is not running/);
    await skerry("lab", "down", "--dir", dir);
    await lab.kubectlOk(["get", "cluster"]);

    await (await startLab(dir)).kubectlOk(["get", "configmap", "beside"]);
  });
});

test.each(["hub.log", "hub.process", "nodes/n1/skerry/run/etcd.pid"])(
  "`down` leaves nothing of a `lab up` that was killed once %s was there",
  async (file) => {
    const dir = await labDir();
    const [node, ...args] = skerryCommand("lab", "up", "--dir", dir);
    const up = spawn(node, args, { stdio: "ignore" });
    const exit = once(up, "exit");
    await expect.poll(() => exists(join(dir, file)), { interval: 5 }).toBe(true);
    up.kill("SIGKILL");
    await exit;
    await skerry("lab", "down", "--dir", dir);
    expect(await commandsNaming(dir)).toEqual([]);
  },
);

test("a lab that cannot start shows its log and leaves no process", async () => {
  const dir = await labDir();
  await succeed(["mkdir", "-p", join(dir, "nodes/n1")]);
  await writeFile(join(dir, "lab.json"), JSON.stringify({ format: 1, nodes: 1 }));
  await writeFile(join(dir, "nodes/n1/libvirt"), "a file where a folder should be");
  const { code, stderr } = await trySkerry("lab", "up", "--dir", dir);
  expect(code).toBe(1);
  expect(stderr).toMatch(/node\.log:\n.*ENOTDIR/);
  expect(await commandsNaming(dir)).toEqual([]);
});

test("a folder that holds other files is refused and left as it was", async () => {
  const dir = await scratchDir();
  await writeFile(join(dir, "thesis.txt"), "");
  expect((await trySkerry("lab", "up", "--dir", dir)).stderr).toMatch(/is no lab, and holds thesis\.txt/);
  await skerry("lab", "down", "--dir", dir);
  expect(await readdir(dir)).toEqual(["thesis.txt"]);
});

test.each([
  [["up", "--nodes", "51"], /room for 50 nodes/],
  [["up", "--storage", "nfs"], /Allowed choices are local, ceph/],
  [["fault", "n1", "flood"], /Allowed choices are crash/],
  [["exec", "n1", "true"], /holds no lab/],
])("lab %j says why it cannot", async (args, message) => {
  const outcome = await trySkerry("lab", ...args, "--dir", await labDir());
  expect(outcome).toMatchObject({ code: 1, stderr: expect.stringMatching(message) });
});
