// ImageBuilds on the tiny image, and Images made of Volumes.
import { spawn } from "node:child_process";
import { once } from "node:events";
import { createInterface } from "node:readline";
import { afterAll, beforeAll, expect, test } from "vitest";
import { isReady, verdictOf } from "../resources/definition/conditions.ts";
import { Image } from "../resources/image.ts";
import { ImageBuild } from "../resources/image-build.ts";
import { VirtualMachine } from "../resources/virtual-machine.ts";
import { waitFor } from "../runtime/wait.ts";
import { KUBECTL } from "./support/cluster.ts";
import { clearNamespace, createNamespace, EMPTY, Guest } from "./support/guests.ts";
import { beginBuild, isOver, TINY_BUILDER } from "./support/image-builds.ts";
import { sharedLab, type TestLab } from "./support/lab.ts";
import { grant } from "./support/tenants.ts";

const NAMESPACE = "builds";
let lab: TestLab;

beforeAll(async () => {
  lab = await sharedLab();
  await createNamespace(lab.client, NAMESPACE);
});
afterAll(async () => {
  await lab.kubectlOk(["delete", "--ignore-not-found", "imagebuild", "made", "again", "broken", "late", "dropped"]);
  await lab.kubectlOk(["delete", "--ignore-not-found", "image", "made", "saved"]);
  await lab.kubectlOk(["delete", "--ignore-not-found", "clusterrole,clusterrolebinding", "image-maker"]);
  await clearNamespace(lab, NAMESPACE);
});

async function firstBytesOf(name: string, count: number): Promise<string> {
  const { metadata, status } = await lab.client.get(Image, { name });
  const file = await lab.exec("find", "/var/lib/skerry", "-ignore_readdir_race", "-path", `*/${metadata.uid}/*.qcow2`);
  expect(await lab.exec("sha256sum", file)).toContain(`${status.sha256} `);
  const script = 'qemu-img convert -O raw "$1" /run/$3.raw; head -c $2 /run/$3.raw; rm /run/$3.raw';
  return lab.exec("sh", "-ec", script, "sh", file, `${count}`, name);
}

test.concurrent("a script runs in a VM, its log is followed, and what it writes becomes an Image", async (context) => {
  const { expect } = context;
  const script = `#!/bin/sh
    echo "begun on $(hostname) with $# arguments"
    until [ -e /go ]; do sleep 0.2; done
    printf '%s|' "$@" >"$OUTPUT_DISK"
    printf 'café \\033[31mdone\\n' >&2`;
  const build = await beginBuild(lab, "made", { script, args: ["two words", "$(id)"], output: { size: "4Mi" } });
  const follower = spawn(KUBECTL, ["skerry", "logs", "-f", "imagebuild/made"], { env: { ...process.env, ...lab.env } });
  context.onTestFinished(() => void follower.kill());
  const ended = once(follower, "exit");
  const lines = createInterface(follower.stdout)[Symbol.asyncIterator]();
  expect((await lines.next()).value).toBe("begun on tiny with 2 arguments");
  await build.builder.sh(": >/go");
  expect((await lines.next()).value).toBe("café done");
  expect(await ended).toEqual([0, null]);

  expect((await build.until(isOver)).status).toMatchObject({ phase: "Succeeded", exitCode: 0 });
  expect(await build.remains()).toEqual([]);
  await lab.kubectlOk(["delete", "imagebuild", "made"]);
  expect(await firstBytesOf("made", 16)).toBe("two words|$(id)|");

  const again = await beginBuild(lab, "again", { script, output: { name: "made" } });
  expect(verdictOf(await again.until(isOver))).toMatchObject({ reason: "ImageExists" });
  await lab.kubectlOk(["delete", "imagebuild", "again"]);
  expect(isReady(await lab.client.get(Image, { name: "made" }))).toBe(true);
});

test.concurrent("a script that fails leaves the end of its log, and nothing else", async ({ expect }) => {
  const build = await beginBuild(lab, "broken", { script: "seq 20000; echo it broke; exit 3" });
  const { code, stdout, stderr } = await lab.kubectl(["skerry", "logs", "-f", "imagebuild/broken"]);
  expect([code, stdout.trim().slice(-14)]).toEqual([1, "20000\nit broke"]);
  expect(stderr).toContain("the script ended with exit code 3");
  expect(await build.remains()).toEqual([]);
  expect(await lab.client.find(Image, { name: "broken" })).toBeUndefined();
  expect(await lab.kubectlOk(["skerry", "logs", "--tail", "2", "imagebuild/broken"])).toBe("20000\nit broke");
});

test.concurrent("a build that runs out of time, or is deleted, leaves nothing", async ({ expect }) => {
  // In so little memory no guest agent comes up, and no time goes on a boot.
  const spec = { script: "true", builder: { ...TINY_BUILDER, memory: "16Mi" } };
  const [late, dropped] = await Promise.all([beginBuild(lab, "late", spec), beginBuild(lab, "dropped", spec)]);
  for (const { builder } of [late, dropped]) await waitFor(lab.client, VirtualMachine, builder, isReady);
  await lab.client.patch(ImageBuild, { name: "late" }, { spec: { timeout: "1s" } });
  await lab.kubectlOk(["delete", "imagebuild", "dropped"]);
  expect((await late.until(isOver)).status.failure).toContain("not done within spec.timeout, 1s");
  for (const build of [late, dropped]) expect(await build.remains()).toEqual([]);
});

test.concurrent("an Image of a Volume waits for its guest to stop, and takes the right to its data", async ({
  expect,
}) => {
  const guest = await new Guest(lab, NAMESPACE, "source").create({ ...EMPTY, disks: [{ name: "data", size: "2Mi" }] });
  await guest.ready();
  const rules = [{ apiGroups: ["skerry.dev"], resources: ["images"], verbs: ["create"] }];
  const rbac = { apiVersion: "rbac.authorization.k8s.io/v1", metadata: { name: "image-maker" } };
  const roleRef = { apiGroup: "rbac.authorization.k8s.io", kind: "ClusterRole", name: "image-maker" };
  const subjects = ["onlooker", "maker"].map((name) => ({ kind: "ServiceAccount", name, namespace: NAMESPACE }));
  await lab.apply({ ...rbac, kind: "ClusterRole", rules }, { ...rbac, kind: "ClusterRoleBinding", roleRef, subjects });
  const [onlooker, maker] = await Promise.all([
    grant(lab, "onlooker", "-n", NAMESPACE, "--role", "view"),
    grant(lab, "maker", "-n", NAMESPACE, "--role", "edit"),
  ]);
  const volume = { namespace: NAMESPACE, name: "source.data" };
  const manifest = { metadata: { name: "saved" }, spec: { source: { volume } } };
  await expect(onlooker.client.create(Image, manifest)).rejects.toThrow("snapshots/download");
  await maker.client.create(Image, manifest);
  await waitFor(lab.client, Image, { name: "saved" }, (image) => verdictOf(image).reason === "VolumeInUse");

  await guest.change({ state: "Stopped" });
  expect((await waitFor(lab.client, Image, { name: "saved" }, isReady)).status.size).toBe("2Mi");
  await guest.destroy();
  await expect.poll(() => lab.kubectlOk(["get", "snapshots,volumes", "-n", NAMESPACE, "-o", "name"])).toBe("");
  await new Guest(lab, NAMESPACE, "copy")
    .create({ ...EMPTY, disks: [{ name: "data", image: "saved" }] })
    .then((copy) => copy.ready());
});
