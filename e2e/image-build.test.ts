// ImageBuilds on the tiny image, and Images made of Volumes.
import { afterAll, beforeAll, expect, test } from "vitest";
import { SYSTEM_NAMESPACE } from "../resources/core/namespace.ts";
import { isReady, type Reconciled, verdictOf } from "../resources/definition/conditions.ts";
import { Image } from "../resources/image.ts";
import { builderOf, ImageBuild } from "../resources/image-build.ts";
import { VirtualMachine } from "../resources/virtual-machine.ts";
import { waitFor } from "../runtime/wait.ts";
import { followKubectl } from "./support/background.ts";
import { clearNamespace, createNamespace, EMPTY, Guest } from "./support/guests.ts";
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

const begin = (name: string, spec: object) =>
  lab.client.create(ImageBuild, {
    metadata: { name },
    spec: { builder: { image: "tiny", memory: "128Mi", networks: [] }, output: { size: "4Mi" }, ...spec },
  });

const until = (name: string, done: (build: ImageBuild) => boolean) => waitFor(lab.client, ImageBuild, { name }, done);
const isOver = (object: Reconciled) => verdictOf(object).state !== "Reconciling";

/** What the API, libvirt and the pool still have of a build's VM. */
async function remainsOf(build: ImageBuild): Promise<string[]> {
  const objects = await lab.kubectlOk(["get", "vm,vmi,volumes,snapshots", "-n", SYSTEM_NAMESPACE, "-o", "name"]);
  const files = await lab.exec("find", "/var/lib/skerry", "-name", `*${build.metadata.uid}*`);
  const all = [objects, files, await lab.virsh("list", "--all", "--name")].join("\n").split("\n");
  return all.filter((line) => line.includes(build.metadata.uid));
}

async function firstBytesOf(name: string, count: number): Promise<string> {
  const { metadata, status } = await lab.client.get(Image, { name });
  const file = await lab.exec("find", "/var/lib/skerry", "-path", `*/${metadata.uid}/*.qcow2`);
  expect(await lab.exec("sha256sum", file)).toContain(`${status.sha256} `);
  const script = 'qemu-img convert -O raw "$1" /run/$3.raw; head -c $2 /run/$3.raw; rm /run/$3.raw';
  return lab.exec("sh", "-ec", script, "sh", file, `${count}`, name);
}

test("a script runs once in a VM, through a controller's death, and what it writes becomes an Image", async () => {
  const script = `#!/bin/sh
    echo "begun on $(hostname) with $# arguments"
    until [ -e /go ]; do sleep 0.2; done
    printf '%s|' "$@" >"$OUTPUT_DISK"
    printf 'café \\033[31mdone\\n' >&2`;
  const build = await begin("made", { script, args: ["two words", "$(id)"] });
  await until("made", ({ status }) => status.log !== undefined);
  await lab.kill("apiserver");
  await until("made", ({ status }) => status.phase === "Running");
  const log = followKubectl(lab, ["skerry", "logs", "-f", "imagebuild/made"]);
  await expect.poll(log).toBe("begun on tiny with 2 arguments\n");
  await new Guest(lab, SYSTEM_NAMESPACE, builderOf(build).name).sh(": >/go");

  expect((await until("made", isOver)).status).toMatchObject({ phase: "Succeeded", exitCode: 0 });
  await expect.poll(log).toBe("begun on tiny with 2 arguments\ncafé done\n");
  expect(await remainsOf(build)).toEqual([]);
  await lab.kubectlOk(["delete", "imagebuild", "made"]);
  expect(await firstBytesOf("made", 16)).toBe("two words|$(id)|");

  await begin("again", { script, output: { name: "made" } });
  expect(verdictOf(await until("again", isOver))).toMatchObject({ reason: "ImageExists" });
  await lab.kubectlOk(["delete", "imagebuild", "again"]);
  expect(isReady(await lab.client.get(Image, { name: "made" }))).toBe(true);
});

test.concurrent("a script that fails leaves the end of its log, and nothing else", async ({ expect }) => {
  const build = await begin("broken", { script: "seq 20000; echo it broke; exit 3" });
  const { code, stdout, stderr } = await lab.kubectl(["skerry", "logs", "-f", "imagebuild/broken"]);
  expect([code, stdout.trim().slice(-14)]).toEqual([1, "20000\nit broke"]);
  expect(stderr).toContain("the script ended with exit code 3");
  expect(await remainsOf(build)).toEqual([]);
  expect(await lab.client.find(Image, { name: "broken" })).toBeUndefined();
  expect(await lab.kubectlOk(["skerry", "logs", "--tail", "2", "imagebuild/broken"])).toBe("20000\nit broke");
});

test.concurrent("a build that runs out of time, or is deleted, leaves nothing", async ({ expect }) => {
  // In so little memory no guest agent comes up, and no time goes on a boot.
  const spec = { script: "true", builder: { image: "tiny", memory: "16Mi", networks: [] } };
  const builds = await Promise.all([begin("late", spec), begin("dropped", spec)]);
  for (const build of builds) await waitFor(lab.client, VirtualMachine, builderOf(build), isReady);
  await lab.client.patch(ImageBuild, { name: "late" }, { spec: { timeout: "1s" } });
  await lab.kubectlOk(["delete", "imagebuild", "dropped"]);
  expect((await until("late", isOver)).status.failure).toContain("not done within spec.timeout, 1s");
  for (const build of builds) expect(await remainsOf(build)).toEqual([]);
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
