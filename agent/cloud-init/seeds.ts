// A guest's seed is a folder named by its domain's UUID: the NoCloud disk, and the user-data for the metadata service.
// It is made anew for each start and copied in a live move, so a running guest needs neither the API nor its Secret.
import { rmSync } from "node:fs";
import { chmod, mkdir, rm, writeFile } from "node:fs/promises";
import { join } from "node:path";
import { secretSourceOf } from "../../resources/cloud-init.ts";
import { Secret } from "../../resources/core/secret.ts";
import { isVerdict, type Verdict, waiting } from "../../resources/definition/conditions.ts";
import { Network } from "../../resources/network.ts";
import type { VirtualMachineInstance } from "../../resources/virtual-machine-instance.ts";
import type { Client } from "../../runtime/client.ts";
import { publish } from "../../runtime/files.ts";
import type { Mirror, View } from "../../runtime/mirror.ts";
import { instancesByUuid } from "../domains/observe.ts";
import type { Host } from "../host.ts";
import { describeGuest } from "./no-cloud.ts";

export const SEED_FILES = ["seed.iso", "user-data"] as const;
export type SeedFile = (typeof SEED_FILES)[number];

const seedFolder = (dir: string, uuid = "") => join(dir, "seeds", uuid);

export const seedFile = (dir: string, uuid: string, name: SeedFile = "seed.iso"): string =>
  join(seedFolder(dir, uuid), name);

/** QEMU's user has to pass through. libvirt hands it the disk itself. */
export const makeSeedFolder = (dir: string, uuid: string) =>
  mkdir(seedFolder(dir, uuid), { recursive: true, mode: 0o711 });

async function userDataOf({ metadata, spec }: VirtualMachineInstance, client: Client): Promise<Buffer | Verdict> {
  const source = secretSourceOf(spec.machine.cloudInit);
  if (!source) return Buffer.from(spec.machine.cloudInit?.userData ?? "");
  const { data = {} } = (await client.find(Secret, { namespace: metadata.namespace, name: source.name })) ?? {};
  if (Object.hasOwn(data, source.key)) return Buffer.from(data[source.key] ?? "", "base64");
  return waiting("UserDataNotFound", `waiting for key ${source.key} of Secret ${source.name}`);
}

/** For a guest that is about to start. Resolves to what stands in the way, if anything does. */
export async function makeSeed(
  instance: VirtualMachineInstance,
  { mirror, dir, run }: Pick<Host, "dir" | "run"> & { mirror: Mirror },
): Promise<Verdict | undefined> {
  const { uuid, machine } = instance.spec;
  if (!machine.cloudInit) return undefined;
  const userData = await userDataOf(instance, mirror.client);
  if (isVerdict(userData)) return userData;

  await makeSeedFolder(dir, uuid);
  const draft = join(seedFolder(dir, uuid), "draft");
  const [content, disk] = [join(draft, "content"), join(draft, "seed.iso")];
  await rm(draft, { recursive: true, force: true });
  await mkdir(content, { recursive: true, mode: 0o700 });
  const files = { ...describeGuest(instance, mirror.all(Network)), "user-data": userData };
  for (const [name, data] of Object.entries(files)) await writeFile(join(content, name), data, { mode: 0o600 });
  const mkisofs = ["-quiet", "-volid", "cidata", "-joliet", "-rock", "-output", disk, content];
  await run("xorriso", ["-no_rc", "-as", "mkisofs", ...mkisofs], { tied: true });
  await chmod(disk, 0o600);
  await publish(disk, seedFile(dir, uuid));
  await publish(join(content, "user-data"), seedFile(dir, uuid, "user-data"));
  await rm(draft, { recursive: true });
  return undefined;
}

/** Removes the seeds that no instance of this node has a use for. The view must be in step with the API. */
export async function sweepSeeds(view: View, { dir, files }: Pick<Host, "dir" | "files">): Promise<void> {
  for (const uuid of await files.list(seedFolder(dir))) {
    if (view.lookup(instancesByUuid, uuid).some(({ spec }) => spec.machine.cloudInit)) continue;
    // No start can come between the look and a removal that is synchronous.
    rmSync(seedFolder(dir, uuid), { recursive: true, force: true });
  }
}
