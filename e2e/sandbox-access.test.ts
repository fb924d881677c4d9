// `kubectl skerry run`, and stock ssh, scp and sftp, as a tenant.
import { spawn } from "node:child_process";
import { randomBytes } from "node:crypto";
import { once } from "node:events";
import { mkdir, mkdtemp, readFile, rm, stat, writeFile } from "node:fs/promises";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { afterAll, beforeAll, expect, test } from "vitest";
import { Namespace } from "../resources/core/namespace.ts";
import { Sandbox } from "../resources/sandbox.ts";
import { SandboxClass } from "../resources/sandbox-class.ts";
import { KUBECTL, type TestCluster } from "./support/cluster.ts";
import { attempt, succeed } from "./support/command.ts";
import { sharedLab, type TestLab } from "./support/lab.ts";
import { enableDrivers, OPTIONS } from "./support/sandbox-scene.ts";
import { grant } from "./support/tenants.ts";

const namespace = "sandbox-access";
const BYTES = randomBytes(3 * 2 ** 20 + 17);

let lab: TestLab;
let tenant: TestCluster;
let cwd: string;
let disable: () => Promise<void>;

const skerry = (args: string[], input?: string) => tenant.kubectl(["skerry", ...args], { cwd, input });
const phases = async () => (await lab.client.list(Sandbox, { namespace })).items.map(({ status }) => status.phase);
const holdsBytes = async (file: string) => (await readFile(join(cwd, file))).equals(BYTES);

beforeAll(async () => {
  lab = await sharedLab();
  cwd = await mkdtemp(join(tmpdir(), "skerry-sandbox-"));
  await mkdir(join(cwd, "src/deep"), { recursive: true });
  await writeFile(join(cwd, "src/deep/-a $b"), BYTES, { mode: 0o750 });
  disable = await enableDrivers(lab);
  await lab.client.create(Namespace, { metadata: { name: namespace } });
  // Commands start fastest under `native`. The container has nothing but busybox.
  for (const [name, option] of Object.entries({ access: OPTIONS.native, bare: OPTIONS.container })) {
    await lab.client.create(SandboxClass, {
      metadata: { name },
      spec: { options: [option], resources: { memory: "128Mi" } },
    });
  }
  tenant = await grant(lab, "ci", "-n", namespace, "--role", "edit");
});
afterAll(async () => {
  for (const name of ["access", "bare"]) await lab.client.delete(SandboxClass, { name });
  await lab.kubectlOk(["delete", "namespace", namespace]);
  await disable();
  await rm(cwd, { recursive: true });
});

test("run copies in, streams, copies out although the command fails, gives its exit code and releases", async () => {
  const script = 'mkdir out; cp src/deep/* out/copy; echo "$JOB_ID $(cat)"; echo trouble >&2; exit 3';
  const copies = ["--copy-in", "src", "--copy-out", "out:results"];
  const args = ["run", "--class", "access", "--metadata", "JOB_ID=4711", "-i", ...copies, "--", "sh", "-c", script];
  expect(await skerry(args, "input")).toEqual({ code: 3, stdout: "4711 input\n", stderr: "trouble\n" });
  expect(await holdsBytes("results/copy")).toBe(true);
  await expect.poll(phases).toEqual(["Released"]);
});

test("run releases on Ctrl-C", async () => {
  const args = ["skerry", "run", "--class", "access", "--", "sh", "-c", "echo on; sleep 1000"];
  const child = spawn(KUBECTL, args, { env: { ...process.env, ...tenant.env } });
  await once(child.stdout, "data");
  child.kill("SIGINT");
  expect(await once(child, "exit")).toEqual([130, null]);
  await expect.poll(async () => new Set(await phases())).toEqual(new Set(["Released"]));
});

test("ssh, scp and sftp work with a key that ends with the lease, as does an open session", async () => {
  expect(await skerry(["sandbox", "create", "job", "--class", "bare"])).toMatchObject({ code: 0, stdout: "job\n" });
  const config = (await skerry(["sandbox", "ssh-config", "job", "--dir", "keys"])).stdout.trim();
  const stock = (program: string, ...args: string[]) => [program, "-F", config, ...args];

  const both = "cat; head -c 5000000 /dev/zero; head -c 5000000 /dev/zero >&2; exit 7";
  const { code, stdout, stderr } = await attempt(stock("ssh", "job", both), { input: "in" });
  expect([code, stdout.slice(0, 2), stdout.length, stderr.length]).toEqual([7, "in", 5_000_002, 5_000_000]);
  expect(await succeed(stock("ssh", "-tt", "job"), { input: "tty; exit\n" })).toContain("/dev/pts/");

  await succeed(stock("scp", "-rp", "src", "job:"), { cwd });
  await writeFile(join(cwd, "half"), BYTES.subarray(0, 1_000_001));
  const batch = [
    "rename 'src/deep/-a $b' whole",
    "get -p whole back",
    "put half resumed",
    "reput back resumed",
    "reget resumed half",
    "ln -s whole link",
    "rmdir src/deep",
    "rm resumed",
    "-get absent",
    "ls -l",
  ];
  const session = await attempt(stock("sftp", "-b", "-", "job"), { cwd, input: batch.join("\n") });
  expect(session).toMatchObject({ code: 0, stderr: expect.stringMatching(/absent" not found/) });
  expect(session.stdout).toMatch(new RegExp(`^l.* link\nd.* src\n-rwxr-x--- .* ${BYTES.length} .* whole\n`, "m"));
  expect([await holdsBytes("back"), await holdsBytes("half")]).toEqual([true, true]);
  expect((await stat(join(cwd, "back"))).mode & 0o777).toBe(0o750);

  const open = spawn("ssh", ["-F", config, "job", "echo on; sleep 1000"]);
  const ended = once(open, "exit");
  await once(open.stdout, "data");
  expect(await skerry(["sandbox", "release", "job"])).toMatchObject({ code: 0 });
  expect(await ended).toEqual([255, null]);
  expect((await attempt(stock("ssh", "job", "true"))).stderr).toContain("Permission denied (publickey)");
});
