import { SYSTEM_NAMESPACE } from "../../resources/core/namespace.ts";
import { type Reconciled, verdictOf } from "../../resources/definition/conditions.ts";
import type { Manifest } from "../../resources/definition/kind.ts";
import { builderOf, ImageBuild } from "../../resources/image-build.ts";
import { minutes } from "../../runtime/clock.ts";
import { waitFor } from "../../runtime/wait.ts";
import { Guest } from "./guests.ts";
import type { TestLab } from "./lab.ts";

export const TINY_BUILDER = { image: "tiny", memory: "128Mi", networks: [] };

export const isOver = (object: Reconciled): boolean => verdictOf(object).state !== "Reconciling";

/** Begins an ImageBuild on `tiny`. */
export async function beginBuild(lab: TestLab, name: string, spec: Manifest<ImageBuild>["spec"]) {
  const build = await lab.client.create(ImageBuild, { metadata: { name }, spec: { builder: TINY_BUILDER, ...spec } });
  const { uid } = build.metadata;
  return {
    builder: new Guest(lab, SYSTEM_NAMESPACE, builderOf(build).name),
    until: (done: (build: ImageBuild) => boolean) =>
      waitFor(lab.client, ImageBuild, { name }, done, { timeout: minutes(4) }),
    /** What the API, libvirt and the pool still have of its builder. */
    async remains(): Promise<string[]> {
      const objects = await lab.kubectlOk(["get", "vm,vmi,volumes,snapshots", "-n", SYSTEM_NAMESPACE, "-o", "name"]);
      const files = await lab.exec("find", "/var/lib/skerry", "-ignore_readdir_race", "-name", `*${uid}*`);
      const all = [objects, files, await lab.virsh("list", "--all", "--name")].join("\n").split("\n");
      return all.filter((line) => line.includes(uid));
    },
  };
}
