import { mkdir, rm, symlink } from "node:fs/promises";
import { join } from "node:path";
import { osdSecret, valueIn } from "../../resources/ceph.ts";
import { CLUSTER_NAME, Cluster } from "../../resources/cluster.ts";
import { Secret } from "../../resources/core/secret.ts";
import type { Reconciled } from "../../resources/definition/conditions.ts";
import { isClaimed, OSD } from "../../resources/osd.ts";
import { formatSize, Mi } from "../../resources/values/size.ts";
import { ApiError } from "../../runtime/api-error.ts";
import { minutes, seconds } from "../../runtime/clock.ts";
import { messageOf } from "../../runtime/errors.ts";
import { exists, writeAtomically } from "../../runtime/files.ts";
import { recordOutcome } from "../../runtime/outcome.ts";
import { ProgramFailed } from "../../runtime/process.ts";
import { requirePrograms } from "../../runtime/programs.ts";
import { type Context, type Outcome, reconciler, referencesTo } from "../../runtime/reconciler.ts";
import { Unreachable } from "../../runtime/transport.ts";
import type { Host } from "../host.ts";
import { cephPaths, renderKeyring } from "./config.ts";
import type { Daemons } from "./daemons.ts";
import { type Device, decideOsd, isOwn } from "./decide-osd.ts";
import { clearDisk, contentsOf, findDisk, isInUse } from "./disks.ts";

type World = Context & Host;
type DiskStatus = NonNullable<OSD["status"]["disk"]>;

const pathsOf = ({ spec }: OSD) => (spec.dbDevice ? [spec.device, spec.dbDevice] : [spec.device]);
export const daemonOf = ({ metadata }: OSD) => `osd-${metadata.uid}`;
const isFormatted = ({ status }: OSD) => status.disk?.state === "Formatted" || status.disk?.state === "Failed";

async function inspect(osd: OSD, path: string, { run, mirror }: World): Promise<Device> {
  const disk = await findDisk(path);
  if (!disk) return { path };
  const contents = await contentsOf(path, disk, run);
  let rival: string | undefined;
  for (const other of mirror.all(OSD)) {
    if (other.metadata.uid === osd.metadata.uid || !isClaimed(other)) continue;
    // A new disk may have taken the place, and so the path, of one that failed.
    const named = isFormatted(other) ? [] : await Promise.all(pathsOf(other).map(findDisk));
    const labelled = contents.kind === "BlueStore" && contents.uuid === other.metadata.uid;
    if (labelled || named.some((each) => each?.identity === disk.identity)) rival = other.metadata.name;
  }
  return { path, found: { ...disk, contents, rival, inUse: !isFormatted(osd) && (await isInUse(path, disk)) } };
}

/** The folder holds only links, the key and copies of what the disk's label says, so it can be made again. */
async function prepareFolder(osd: OSD, { dir, mirror }: World): Promise<string> {
  const folder = cephPaths(dir).osd(osd.metadata.uid);
  const key = valueIn(await mirror.client.get(Secret, osdSecret(osd.metadata.uid)), "osd") ?? "";
  await rm(folder, { recursive: true, force: true });
  await mkdir(folder, { recursive: true, mode: 0o700 });
  await writeAtomically(join(folder, "keyring"), renderKeyring([{ entity: `osd.${osd.status.ceph?.id}`, key }]), 0o600);
  await symlink(osd.spec.device, join(folder, "block"));
  if (osd.spec.dbDevice) await symlink(osd.spec.dbDevice, join(folder, "block.db"));
  return folder;
}

function osdFlags({ metadata, status }: OSD, dir: string): string[] {
  const paths = cephPaths(dir);
  return ["--conf", paths.conf, "--id", `${status.ceph?.id}`, "--osd-data", paths.osd(metadata.uid)];
}

async function format(osd: OSD, devices: Device[], world: World): Promise<void> {
  const { run, dir, mirror } = world;
  // Nothing is destroyed on the word of a mirror that may be behind.
  const stored = await mirror.client.get(OSD, osd.metadata);
  if (stored.metadata.resourceVersion !== osd.metadata.resourceVersion) {
    throw new ApiError(409, "Conflict", `OSD ${osd.metadata.name} has just changed`);
  }
  const folder = await prepareFolder(osd, world);
  for (const { path, found } of devices) if (found?.contents.kind !== "Nothing") await clearDisk(path, run);
  const flags = ["--mkfs", "--no-mon-config", "--osd-objectstore", "bluestore", "--osd-uuid", osd.metadata.uid];
  await run("ceph-osd", [...osdFlags(osd, dir), ...flags], { deadline: minutes(3), tied: true });
  await writeAtomically(join(folder, "skerry-complete"), "");
}

async function restoreFolder(osd: OSD, world: World): Promise<void> {
  if (await exists(join(cephPaths(world.dir).osd(osd.metadata.uid), "skerry-complete"))) return;
  const folder = await prepareFolder(osd, world);
  await world.run("ceph-bluestore-tool", [
    "prime-osd-dir",
    "--no-mon-config",
    "--dev",
    osd.spec.device,
    "--path",
    folder,
  ]);
  await writeAtomically(join(folder, "skerry-complete"), "");
}

/** A daemon hears from its peers that it is marked down, and then rejoins. When all are marked at once, none hears. */
async function tellIfDown({ status: { ceph } }: OSD, { run, log }: World): Promise<void> {
  if (ceph?.up !== false || ceph.generation === 0) return;
  const request = ["--admin-daemon", `/run/ceph/ceph-osd.${ceph.id}.asok`, "get_latest_osdmap"];
  await run("ceph", request, { deadline: seconds(5) }).catch((error) => log.debug(messageOf(error)));
}

/** A disk that cannot be read or written must not keep its OSD from being replaced. Other errors are tried again. */
function troubleWith(osd: OSD, error: unknown): Partial<DiskStatus> {
  if (error instanceof ApiError || error instanceof Unreachable) throw error;
  const problem = messageOf(error).slice(0, 500);
  if (!(error instanceof ProgramFailed)) return { state: osd.status.disk?.state ?? "Refused", problem };
  if (osd.status.ceph?.removal === "Removed") return { state: "Released", problem };
  return { state: isFormatted(osd) ? "Failed" : (osd.status.disk?.state ?? "Refused"), problem };
}

/** Formats, runs and at last clears the disks of this node's OSDs. */
export function osds(daemons: Daemons) {
  function running(name: string): Partial<DiskStatus> {
    const problem = daemons.failure(name);
    return { state: problem ? "Failed" : "Formatted", problem };
  }

  async function advance(osd: OSD, world: World): Promise<Partial<DiskStatus>> {
    const { mirror, dir, run, ceph } = world;
    const name = daemonOf(osd);
    if (["Empty", "Removed"].includes(osd.status.ceph?.removal ?? "")) await daemons.retire(name);
    // A daemon that runs has checked its disks, and ends when they fail.
    else if (isFormatted(osd) && (await daemons.isRunning(name))) {
      await tellIfDown(osd, world);
      return running(name);
    }
    const devices = [];
    for (const path of pathsOf(osd)) devices.push(await inspect(osd, path, world));
    const step = decideOsd(osd, devices, mirror.all(OSD));
    switch (step.do) {
      case "Wait":
        return {};
      case "Refuse":
        return { state: "Refused", problem: step.problem };
      case "Claim": {
        await requirePrograms("Ceph", { "ceph-osd": "ceph-osd" });
        const { size = 0, rotational } = devices[0]?.found ?? {};
        return { state: "Claimed", problem: undefined, size: formatSize(Math.floor(size / Mi) * Mi), rotational };
      }
      case "Format":
        if (!ceph.access()) return {};
        await format(osd, devices, world);
        return { state: "Formatted", problem: undefined };
      case "Run": {
        if (!ceph.access()) return {};
        await restoreFolder(osd, world);
        await daemons.keep(name, ["ceph-osd", ...osdFlags(osd, dir)]);
        return running(name);
      }
      case "Fail":
        await daemons.retire(name);
        return { state: "Failed", problem: step.problem };
      case "Release":
        for (const device of devices) if (isOwn(osd, device)) await clearDisk(device.path, run);
        await rm(cephPaths(dir).osd(osd.metadata.uid), { recursive: true, force: true });
        return { state: "Released", problem: undefined };
    }
  }

  return reconciler<OSD, Host>({
    name: "osds",
    for: OSD,
    reads: [Cluster],
    // One at a time, so that no two claim one disk.
    concurrency: 1,
    listen: ({ ceph, mirror }, enqueue) => ceph.onChange(() => enqueue(referencesTo(mirror.all(OSD)))),
    async reconcile(osd, world): Promise<Outcome<OSD>> {
      if (world.mirror.get(Cluster, { name: CLUSTER_NAME })?.spec.ceph?.external) return {};
      const change = await advance(osd, world).catch((error) => troubleWith(osd, error));
      const disk = { ...osd.status.disk, ...change };
      const again = seconds(5);
      // A format takes seconds, and would be done anew if its record lost against the steward's reports each time.
      const latest = world.mirror.get(OSD, osd.metadata);
      if (
        !disk.state ||
        latest?.metadata.uid !== osd.metadata.uid ||
        latest.metadata.generation !== osd.metadata.generation
      )
        return { again };
      await recordOutcome(OSD, latest, { status: { disk } } as Outcome<Reconciled>, world);
      return { again };
    },
  });
}
