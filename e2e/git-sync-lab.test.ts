// The example repository in manifests/gitops, from real Git servers to a guest.
import { spawn } from "node:child_process";
import { once } from "node:events";
import { cp, readFile } from "node:fs/promises";
import { connect, type Server } from "node:net";
import { join } from "node:path";
import { expect, onTestFinished, test } from "vitest";
import { inNode } from "../lab/exec.ts";
import { Lab } from "../lab/lab.ts";
import { SYSTEM_NAMESPACE } from "../resources/core/namespace.ts";
import { Secret } from "../resources/core/secret.ts";
import { isReady } from "../resources/definition/conditions.ts";
import { Network } from "../resources/network.ts";
import { packageRoot } from "../runtime/installation.ts";
import { startGitServers } from "./support/git-servers.ts";
import { TestSync } from "./support/git-syncs.ts";
import { clearNamespace, Guest } from "./support/guests.ts";
import { sharedLab, type TestLab } from "./support/lab.ts";

const EXAMPLE = join(packageRoot, "manifests/gitops");

/** Makes the server of a URL answer on the node's loopback too. A socket stays in the namespace that it was made in. */
async function bringIn(lab: TestLab, url: string): Promise<void> {
  const port = Number(new URL(url).port);
  const script = `const s = net.createServer().listen(${port}, "127.0.0.1", () => process.send("", s, () => s.close()))`;
  const [program = "", ...args] = await inNode(new Lab(lab.dir), lab.name, [process.execPath, "-e", script]);
  const child = spawn(program, args, { stdio: ["ignore", "ignore", "inherit", "ipc"] });
  const [[, server]] = (await Promise.all([once(child, "message"), once(child, "exit")])) as [
    [string, Server],
    unknown,
  ];
  server.on("connection", (inside) => {
    const outside = connect(port, "127.0.0.1").on("error", () => inside.destroy());
    inside
      .on("error", () => outside.destroy())
      .pipe(outside)
      .pipe(inside);
  });
  onTestFinished(() => void server.close());
}

test("a commit boots a VM over HTTPS, another changes it over SSH, and a revert restores it", async () => {
  const [lab, git] = await Promise.all([sharedLab(), startGitServers()]);
  onTestFinished(() => git.stop());
  const repository = await git.repository();
  await Promise.all([bringIn(lab, repository.httpsUrl), bringIn(lab, repository.sshUrl)]);
  await cp(EXAMPLE, repository.dir, { recursive: true });
  const first = await repository.commit();

  const secret = { namespace: SYSTEM_NAMESPACE, name: "git" };
  const { https, ssh } = git;
  const stringData = {
    token: https.token,
    "ca.crt": https.ca,
    "ssh-privatekey": ssh.privateKey,
    known_hosts: ssh.knownHosts,
  };
  await lab.client.create(Secret, { metadata: secret, stringData });
  const example = await readFile(join(EXAMPLE, "sync.yaml"), "utf8");
  await lab.apply(example.replace(/url: .*/, `url: ${repository.httpsUrl}`));
  onTestFinished(async () => {
    await lab.kubectlOk(["delete", "-f", join(EXAMPLE, "sync.yaml")]);
    await clearNamespace(lab, "shop");
    await lab.client.delete(Network, { name: "shop" });
    await lab.client.delete(Secret, secret);
    await expect.poll(() => lab.client.find(Network, { name: "shop" })).toBeUndefined();
  });

  const sync = new TestSync(lab.client, { namespace: SYSTEM_NAMESPACE, name: "production" });
  const healthyAt = (commit: string) => sync.until((now) => now.status.revision === commit && isReady(now));
  const web = new Guest(lab, "shop", "web");
  const diskBytes = "echo $(($(cat /sys/block/vdb/size) * 512))";
  await healthyAt(first);
  expect(await web.sh(diskBytes)).toBe(`${64 * 2 ** 20}`);
  const boot = await web.bootId();

  const file = "cloud/shop/web.yaml";
  const manifest = await readFile(join(EXAMPLE, file), "utf8");
  const second = await repository.commit({ [file]: manifest.replace("  cpus: 1", "  state: Paused\n$&") });
  await sync.change({ url: repository.sshUrl });
  await healthyAt(second);
  expect(await web.virsh("domstate")).toBe("paused");

  await repository.git("revert", "--no-edit", "HEAD");
  await sync.now();
  await healthyAt(await repository.git("rev-parse", "HEAD"));
  expect([await web.virsh("domstate"), await web.bootId()]).toEqual(["running", boot]);
});
