// ImageBuilds on the tiny image that meet with trouble.
import { afterAll, beforeAll, expect, test } from "vitest";
import { clearNamespace, createNamespace, Guest, TINY } from "./support/guests.ts";
import { beginBuild, isOver, TINY_BUILDER } from "./support/image-builds.ts";
import { sharedLab, type TestLab } from "./support/lab.ts";

const NAMESPACE = "troubled-builds";
let lab: TestLab;

beforeAll(async () => {
  lab = await sharedLab();
  await createNamespace(lab.client, NAMESPACE);
});
afterAll(async () => {
  await clearNamespace(lab, NAMESPACE);
  await lab.kubectlOk(["delete", "--ignore-not-found", "imagebuild/edited", "imagebuild/rebooted", "image/edited"]);
});

test("a script runs once through the death of controller and agent, and the builder's own disk becomes the Image", async () => {
  const script = `set -e
    mkdir -p /disk /seed; mount /dev/vda /disk; echo begun | tee -a /disk/note
    until [ -e /go ]; do sleep 0.2; done
    mount -r /dev/sr0 /seed; cat /seed/user-data >>/disk/note`;
  const build = await beginBuild(lab, "edited", { script, builder: { ...TINY_BUILDER, userData: "#!/bin/true" } });
  await build.until(({ status }) => status.log !== undefined);
  await build.builder.sh("(sleep 5; : >/go) >/dev/null 2>&1 &");
  for (const component of ["apiserver", "agent"] as const) await lab.kill(component);
  expect((await build.until(isOver)).status).toMatchObject({ phase: "Succeeded", log: { tail: "begun\n" } });
  expect(await build.remains()).toEqual([]);

  const guest = await new Guest(lab, NAMESPACE, "heir").create({ ...TINY, disks: [{ name: "root", image: "edited" }] });
  await guest.ready();
  expect(await guest.sh("mkdir /disk; mount /dev/vda /disk; cat /disk/note")).toBe("begun\n#!/bin/true");
  await guest.destroy();
}, 600_000);

test("a builder that restarts fails its build, and the script is not run again", async () => {
  const build = await beginBuild(lab, "rebooted", { script: "echo begun; sleep 1000" });
  await build.until(({ status }) => status.log !== undefined);
  await build.builder.end("reboot");
  const { failure, log } = (await build.until(isOver)).status;
  expect([failure, log?.tail]).toEqual([expect.stringContaining("the builder restarted"), "begun\n"]);
  expect(await build.remains()).toEqual([]);
}, 600_000);
