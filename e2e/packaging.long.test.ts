import { cp, mkdtemp, rm, symlink, writeFile } from "node:fs/promises";
import { tmpdir } from "node:os";
import { delimiter, join } from "node:path";
import { afterAll, beforeAll, expect, onTestFinished, test, vi } from "vitest";
import { Lab } from "../lab/lab.ts";
import { minutes } from "../runtime/clock.ts";
import { exists } from "../runtime/files.ts";
import { packageRoot, packageVersion } from "../runtime/installation.ts";
import { connectTo } from "./support/cluster.ts";
import { succeed } from "./support/command.ts";
import { scratchDir } from "./support/scratch.ts";

vi.setConfig({ testTimeout: minutes(15) });

const USER_PROGRAM = `
import { Client, loadKubeconfig, VirtualMachine } from "skerry";
const client = new Client(await loadKubeconfig());
console.log((await client.get(VirtualMachine, { name: "hello" })).status.phase);
client.close();
`;

/** A repository of the work tree's files, so that packing builds a dist/ of its own. */
let source: string;

beforeAll(async () => {
  source = await mkdtemp(join(tmpdir(), "skerry-source-"));
  const listed = await succeed(["git", "ls-files", "-z", "--cached", "--others", "--exclude-standard"], {
    cwd: packageRoot,
  });
  for (const file of listed.split("\0").filter(Boolean)) {
    if (await exists(join(packageRoot, file))) await cp(join(packageRoot, file), join(source, file));
  }
  const git = (...args: string[]) =>
    succeed(["git", "-c", "user.name=test", "-c", "user.email=test@example.org", ...args], { cwd: source });
  await git("init");
  await git("add", ".");
  await git("commit", "--no-gpg-sign", "--no-verify", "--message=The work tree");
  await symlink(join(packageRoot, "node_modules"), join(source, "node_modules"));
});
afterAll(() => rm(source, { recursive: true, force: true }));

async function installAndBoot(spec: string, project: string, env: Record<string, string> = {}) {
  await writeFile(join(project, "package.json"), "{}");
  await succeed(["npm", "install", "--prefer-offline", "--no-audit", "--no-fund", spec], { cwd: project });
  const PATH = [join(project, "node_modules/.bin"), process.env.PATH].join(delimiter);
  const installed = { cwd: project, env: { PATH, ...env } };

  onTestFinished(async () => void (await succeed(["skerry", "lab", "down", "--dir", "lab"], installed)));
  await succeed(["skerry", "lab", "up", "--dir", "lab"], installed);
  const { kubeconfig, kubectlOk } = await connectTo(join(project, "lab/kubeconfig"));
  await kubectlOk(["apply", "-f", "node_modules/skerry/manifests/hello.yaml"], installed);
  await kubectlOk(["wait", "--for=condition=Ready", "--timeout=120s", "vm/hello"]);
  await expect.poll(() => kubectlOk(["skerry", "logs", "hello"], installed)).toContain("guest ready");

  const program = [process.execPath, "--input-type=module", "--eval", USER_PROGRAM];
  expect(await succeed(program, { cwd: project, env: { KUBECONFIG: kubeconfig } })).toBe("Running");
}

test("installed from its tarball, with no cached image, it boots a guest and gives its client", async () => {
  const project = await scratchDir();
  await succeed(["npm", "pack", "--pack-destination", project], { cwd: source });
  await installAndBoot(`./skerry-${packageVersion}.tgz`, project, { XDG_CACHE_HOME: join(project, "cache") });
  expect(await exists(join(project, "cache/skerry"))).toBe(false);
});

test("installed from Git, under a folder that a node covers, it boots a guest and gives its client", async () => {
  await installAndBoot(`git+file://${source}`, await scratchDir("/var/cache"));
});

test("the Debian package holds a command that runs", async () => {
  await succeed(["make", "deb"], { cwd: source });
  const root = await scratchDir();
  await succeed(["dpkg-deb", "--extract", join(source, `skerry_${packageVersion}_amd64.deb`), root]);
  expect(await succeed([join(root, "usr/bin/skerry"), "--version"])).toBe(packageVersion);
});

test("in a fresh clone, `make up` boots a guest and `make down` ends the lab", async () => {
  const clone = await scratchDir();
  await succeed(["git", "clone", "--quiet", source, clone]);
  // Spares the download of kubectl and Helm.
  await cp(join(packageRoot, ".tools"), join(clone, ".tools"), { recursive: true });
  const make = (target: string) =>
    succeed(["make", target], { cwd: clone, env: { npm_config_prefer_offline: "true" } });
  onTestFinished(async () => void (await make("down")));
  expect(await make("up")).toMatch(/^hello +Running.*Try next:/ms);
  expect(await succeed(["git", "status", "--porcelain"], { cwd: clone })).toBe("");
  await make("down");
  expect(await new Lab(join(clone, ".lab")).isRunning()).toBe(false);
});
