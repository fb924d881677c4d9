import { randomBytes } from "node:crypto";
import { copyFile } from "node:fs/promises";
import { dirname } from "node:path";
import type { Part, Snapshot } from "../../resources/snapshot.ts";
import { bytesOf } from "../../resources/values/size.ts";
import { backOff, sleep } from "../../runtime/clock.ts";
import type { Context } from "../../runtime/reconciler.ts";
import { observe } from "../domains/observe.ts";
import { toXml } from "../domains/render.ts";
import type { Host } from "../host.ts";
import { makeFolder } from "../storage/local-pool.ts";
import { bytesTakenBy, convert, copyDeadline, draftOf, finish, requireRoom } from "./files.ts";
import { partFile, partPrefix, rbdOf, removeParts } from "./parts.ts";

type World = Context & Host;
type Placed = Part & { path: string };

export interface Taken {
  facts: Required<Pick<Snapshot["status"], "volumes" | "takenAt" | "consistency">>;
  /** Why the filesystems of a guest that ran were not frozen. */
  lapse: string | undefined;
}

/** One attempt, from nothing. A guest takes one at a time. */
export async function take(snapshot: Snapshot, world: World): Promise<Taken> {
  const { libvirt, stillness, clock, run, signal } = world;
  const { guest, writers = [] } = snapshot.status;
  if (guest) await endBackup(guest, world);
  // This also shows that Ceph answers, before any guest is held still for it.
  await removeParts(snapshot, world);
  const parts = await place(snapshot);

  const domain = guest ? await observe(libvirt, guest) : undefined;
  const live = domain?.state === "ShutOff" ? undefined : domain;
  const deviceOf = ({ source }: Part) => live?.devices.find(({ backing }) => backing === source)?.id;
  const files = parts.filter(({ shared, firmware }) => !shared && !firmware);
  const open = files.filter(deviceOf);
  const images = parts.filter(({ shared }) => shared);

  let takenAt = "";
  async function capture() {
    takenAt = new Date(clock.now()).toISOString();
    const disk = open.map((part) => ({
      "@name": deviceOf(part),
      "@type": "file",
      driver: { "@type": "qcow2" },
      target: { "@file": draftOf(part.path) },
    }));
    await allOf([
      live && disk.length > 0 && libvirt.beginBackup(live.uuid, toXml({ domainbackup: { disks: { disk } } })),
      ...images.map(({ pool, path }) => rbdOf(pool, world)?.quick("snap", "create", "--no-progress", path)),
      ...parts.map(({ shared, firmware, source, path }) => !shared && firmware && copyVariables(source, path)),
    ]);
  }
  // A freeze stops only what goes through a filesystem, so several acts are of one instant only while the guest is paused.
  const acts = images.filter(({ firmware }) => !firmware).length + Math.min(open.length, 1);
  const unfrozen = live ? await stillness.during(live.uuid, acts > 1, capture) : await capture().then(() => undefined);

  if (live && open.length > 0) await awaitBackup(live.uuid, open, world);
  for (const { source, path, size } of files.filter((part) => !open.includes(part))) {
    const from = { name: source, format: "qcow2", bytes: bytesOf(size) } as const;
    await world.bulk.run(() => convert(from, path, "qcow2", run, signal));
  }
  const lapse = writers.length > (guest ? 1 : 0) ? "it is shared with a guest that was not held still" : unfrozen;
  return { facts: { volumes: parts, takenAt, consistency: lapse ? "Crash" : live ? "Frozen" : "Offline" }, lapse };
}

async function place(snapshot: Snapshot): Promise<Placed[]> {
  // An `rbd` that an earlier agent left running must not meet the snapshot of a later attempt under the same name.
  const name = partPrefix(snapshot) + randomBytes(3).toString("hex");
  const needs = new Map<string, number>();
  const parts: Placed[] = [];
  for (const part of snapshot.status.volumes ?? []) {
    const path = part.shared ? `${part.source}@${name}` : partFile(snapshot, part);
    parts.push({ ...part, path });
    if (part.shared) continue;
    await makeFolder(path);
    needs.set(dirname(path), (needs.get(dirname(path)) ?? 0) + (await bytesTakenBy(part.source)));
  }
  for (const [folder, bytes] of needs) await requireRoom(dirname(folder), bytes);
  return parts;
}

/** Fails only when all have ended, so that none of them acts on a guest that runs again. */
async function allOf(acts: unknown[]): Promise<void> {
  const failed = (await Promise.allSettled(acts)).find((result) => result.status === "rejected");
  if (failed) throw failed.reason;
}

async function copyVariables(source: string, path: string): Promise<void> {
  await copyFile(source, draftOf(path));
  await finish(path);
}

/** QEMU copies the disks as they were when the job began, while the guest writes on. */
async function awaitBackup(uuid: string, parts: Placed[], { libvirt, clock, signal }: World): Promise<void> {
  const deadline = clock.elapsed() + copyDeadline(parts.reduce((sum, { size }) => sum + bytesOf(size), 0));
  for (let looks = 1; await libvirt.job(uuid, "current"); looks++) {
    signal.throwIfAborted();
    if (clock.elapsed() > deadline) throw new Error("copying the disks took too long");
    for (const { path } of parts) await requireRoom(dirname(dirname(path)));
    await sleep(clock, backOff(looks, 20, 1000), signal);
  }
  const job = await libvirt.job(uuid, "completed");
  if (!job?.backup || !job.succeeded) throw new Error("libvirt's copy of the disks failed or was cut short");
  for (const { path } of parts) await finish(path);
}

/** Ends a copy that an earlier attempt or agent has left running. */
export async function endBackup(uuid: string, { libvirt, clock }: World): Promise<void> {
  const copying = async () =>
    ((await libvirt.find(uuid))?.state ?? "ShutOff") !== "ShutOff" && (await libvirt.job(uuid, "current"))?.backup;
  for (let looks = 1; await copying(); looks++) {
    if (looks > 30) throw new Error("libvirt does not end an earlier copy of the disks");
    // It may end by itself at this very moment.
    await libvirt.abortJob(uuid).catch(() => {});
    await sleep(clock, backOff(looks, 20, 1000));
  }
}
