import { statfs } from "node:fs/promises";
import { basename, dirname, join } from "node:path";
import { json } from "node:stream/consumers";
import { isVerdict, type Verdict, waiting } from "../../resources/definition/conditions.ts";
import { Pool } from "../../resources/pool.ts";
import type { Arrival } from "../../resources/transfer.ts";
import { formatSize, Gi } from "../../resources/values/size.ts";
import { VirtualMachineInstance } from "../../resources/virtual-machine-instance.ts";
import { ApiError } from "../../runtime/api-error.ts";
import { type Clock, seconds, sleep } from "../../runtime/clock.ts";
import { exists } from "../../runtime/files.ts";
import { indexBy } from "../../runtime/informer.ts";
import type { View } from "../../runtime/mirror.ts";
import type { Context, Outcome } from "../../runtime/reconciler.ts";
import { receiveFile } from "../../runtime/sparse-file.ts";
import { makeSeedFolder, SEED_FILES, seedFile } from "../cloud-init/seeds.ts";
import { lendCephKey } from "../domains/ceph-secret.ts";
import type { Observed } from "../domains/observe.ts";
import { type CephLink, linkOf } from "../domains/rbd-source.ts";
import { barObstacle, logFile, logFolder, networkObstacle, poolObstacle } from "../domains/setting.ts";
import { guardPorts } from "../firewall/firewalls.ts";
import type { Flows } from "../firewall/flows.ts";
import type { Host } from "../host.ts";
import type { Libvirt } from "../libvirt/libvirt.ts";
import type { PeerCall, PeerRoutes } from "../peers/routes.ts";
import { arrivalFile, BASE, makeDisk, makeFolder, poolFolder } from "../storage/local-pool.ts";
import { Tpm } from "../tpm/emulator.ts";
import { CHANNELS } from "./relay.ts";

type Instance = VirtualMachineInstance;

/** What the sender says of each Volume. One with `blank` gets an empty disk of that size, for QEMU to fill. */
export type Offer = Record<string, { needs: number; blank?: number | undefined }>;

/** Where things are on the receiving node. */
export interface Berth {
  name: string;
  logFile: string;
  seedFile?: string;
  files: { volume: string; path: string }[];
  ceph?: CephLink | undefined;
  /** By MAC, the links of the virtual functions. */
  links?: Record<string, string | undefined>;
}

const HEADROOM = Gi;
/** The sender may hear of a move before this node does. */
const PATIENCE = seconds(20);

const instancesByUid = indexBy(VirtualMachineInstance, ({ metadata }) => [metadata.uid]);

/** The pass for an instance that is on its way here. Its files are on record before any of them is made. */
export async function awaitArrival(
  instance: Instance,
  arrival: Arrival,
  domain: Observed | undefined,
  context: Context & Host,
): Promise<Outcome<Instance>> {
  const files = placesFor(instance, arrival, context);
  if (isVerdict(files)) return { verdict: files, again: seconds(1) };
  // The sender waits for the files to be on record.
  if (!instance.status.arrival?.files) await guardPorts(instance, context);
  for (const { path } of files) await makeFolder(path);
  await context.files.makeFolder(logFolder(context.dir), 0o700);
  const resumed = instance.status.arrival?.resumed || domain?.state === "Running" || undefined;
  return {
    verdict: networkObstacle(instance, context) ?? waiting("Receiving", `it is coming from ${arrival.fromNode}`),
    status: { arrival: { files, resumed } },
  };
}

/** Where an arrival's files go. Their folders are made before that is on record, so it must follow from the instance. */
export function placesFor(
  instance: Instance,
  { volumes }: Arrival,
  { mirror, dir }: { mirror: View; dir: string },
): Berth["files"] | Verdict {
  if (instance.status.arrival) return instance.status.arrival.files;
  const files = [];
  for (const volume of volumes) {
    const pool = mirror.get(Pool, { name: volume.pool });
    if (!pool) return waiting("PoolNotFound", `waiting for Pool ${volume.pool}, which does not exist`);
    files.push({ volume: volume.name, path: arrivalFile(poolFolder(pool, dir), volume, instance) });
  }
  return files;
}

/** A paused guest is resumed too, for a moment: only then does QEMU take over its disks and write out its UEFI variables. */
export async function takeOver({ spec }: Instance, libvirt: Libvirt): Promise<void> {
  await libvirt.resume(spec.uuid);
  if (spec.state === "Paused") await libvirt.pause(spec.uuid);
}

/** What the node that an instance comes from may do here, for as long as that instance is being received. */
export function arrivalRoutes(view: View, host: Host & { clock: Clock }): PeerRoutes {
  const { libvirt, clock, dir, run, nodeName } = host;

  function awaited({ node, uid }: PeerCall) {
    const [instance] = view.lookup(instancesByUid, uid);
    const arrival = instance?.spec.arrival;
    const files = instance?.status.arrival?.files;
    const expected = arrival?.stage === "Receiving" && arrival.fromNode === node && !instance?.spec.fenced;
    return instance && expected && files ? { instance, arrival, files } : undefined;
  }

  function admit(call: PeerCall) {
    const found = awaited(call);
    if (found) return found;
    throw new ApiError(403, "Forbidden", `${nodeName} awaits no such VM from ${call.node}`);
  }

  async function prepare(call: PeerCall): Promise<Berth> {
    const obstacleTo = (instance: Instance) =>
      barObstacle({ mirror: view, nodeName }) ??
      networkObstacle(instance, host) ??
      poolObstacle(instance, { ...host, mirror: view });
    const isReady = (found = awaited(call)) => found && !obstacleTo(found.instance);
    for (const began = clock.elapsed(); !isReady() && clock.elapsed() - began < PATIENCE; ) await sleep(clock, 10);
    const { instance, files } = admit(call);
    const obstacle = obstacleTo(instance);
    if (obstacle) throw new ApiError(409, "Conflict", `${nodeName} is ${obstacle.message}`);
    const offer = (await json(call.body)) as Offer;
    // A second attempt would put an empty disk in the place of one that a guest may be running on.
    for (const { path } of files) {
      if (await exists(path)) throw new ApiError(409, "Conflict", `${nodeName} has been sent this VM once already`);
    }
    await promiseRoom(call.uid, files, offer);
    for (const { volume, path } of files) {
      const blank = offer[volume]?.blank;
      if (Number.isSafeInteger(blank)) await makeDisk(path, Number(blank), undefined, run);
    }
    const access = host.ceph.access();
    await lendCephKey(host);
    return {
      name: instance.metadata.name,
      logFile: logFile(dir, instance.spec.uuid),
      seedFile: seedFile(dir, instance.spec.uuid),
      files,
      ceph: access && linkOf(access),
      links: Object.fromEntries(instance.spec.machine.interfaces.map((card) => [card.mac, card.virtualFunction?.link])),
    };
  }

  /** What each arrival was admitted with, by the folder of its pool. */
  const promised = new Map<string, Map<string, number>>();

  /** A full pool would pause every guest in it. */
  async function promiseRoom(uid: string, files: Berth["files"], offer: Offer): Promise<void> {
    const needs = new Map<string, number>();
    for (const { volume, path } of files) {
      const pool = dirname(dirname(path));
      needs.set(pool, (needs.get(pool) ?? 0) + (offer[volume]?.needs ?? 0));
    }
    for (const other of promised.keys()) {
      if (view.lookup(instancesByUid, other)[0]?.spec.arrival?.stage !== "Receiving") promised.delete(other);
    }
    const earlier = [...promised.values()];
    promised.set(uid, needs);
    for (const [pool, bytes] of needs) {
      const { bavail, bsize } = await statfs(pool);
      const free = Math.max(
        earlier.reduce((left, other) => left - (other.get(pool) ?? 0), bavail * bsize),
        0,
      );
      if (bytes + HEADROOM <= free) continue;
      const lack = `${formatSize(free)} free in ${pool}, and its disks need ${formatSize(bytes)} and 1Gi to spare`;
      throw new ApiError(507, "InsufficientStorage", `${nodeName} has ${lack}`);
    }
  }

  async function takeFile(call: PeerCall) {
    const { files } = admit(call);
    const { path } = files.find(({ volume }) => volume === call.query.get("volume")) ?? {};
    const name = call.query.get("name") ?? "";
    if (!path || ![basename(path), BASE].includes(name)) {
      throw new ApiError(400, "BadRequest", `${name} is no file of a Volume that comes with this VM`);
    }
    await receiveFile(call.body, join(dirname(path), name));
    return {};
  }

  async function takeLog(call: PeerCall) {
    await receiveFile(call.body, logFile(dir, admit(call).instance.spec.uuid));
    return {};
  }

  async function takeSeed(call: PeerCall) {
    const { uuid, machine } = admit(call).instance.spec;
    const name = SEED_FILES.find((one) => one === call.query.get("name"));
    if (!name || !machine.cloudInit) throw new ApiError(400, "BadRequest", "this VM has no such file for cloud-init");
    await makeSeedFolder(dir, uuid);
    await receiveFile(call.body, seedFile(dir, uuid, name));
    return {};
  }

  /** The last of them come while the guest is handed over, so the move may be over by then. */
  async function takeFlows({ node, uid, body }: PeerCall) {
    const [instance] = view.lookup(instancesByUid, uid);
    if (!instance || instance.spec.arrival?.fromNode !== node) {
      throw new ApiError(403, "Forbidden", `${nodeName} has no such VM from ${node}`);
    }
    await host.guard.takeFlows(instance, (await json(body)) as Flows);
    return {};
  }

  /** Comes after the files, of which the TPM's may be one. */
  async function startTpm(call: PeerCall) {
    const { instance, files } = admit(call);
    const { machine, attachments } = instance.spec;
    const ofTpm = ({ volume }: { volume: string }) => volume === machine.tpmVolume;
    const volume = files.find(ofTpm)?.path ?? attachments?.find(ofTpm)?.rbd?.image;
    const tpm = Tpm.of(instance, host);
    if (!tpm || !volume || (await tpm.works())) throw new ApiError(409, "Conflict", `${nodeName} has no TPM to start`);
    await host.domainPasses.track(tpm.awaitGuest(volume));
    // The move may have been called off meanwhile, and cleared away already.
    if (!awaited(call)) await tpm.stop();
    return {};
  }

  async function resume(call: PeerCall) {
    await host.domainPasses.track(takeOver(admit(call).instance, libvirt));
    return {};
  }

  const tunnels = CHANNELS.map((channel) => [
    `GET arrivals/${channel}`,
    async (call: PeerCall) => {
      const { live, port } = admit(call).arrival;
      if (!live) throw new ApiError(403, "Forbidden", "only the disks of this VM move");
      return host.passage.enter(channel, port);
    },
  ]);

  return {
    requests: {
      "POST arrivals/prepare": prepare,
      "PUT arrivals/file": takeFile,
      "PUT arrivals/log": takeLog,
      "PUT arrivals/seed": takeSeed,
      "POST arrivals/flows": takeFlows,
      "POST arrivals/tpm": startTpm,
      "POST arrivals/resume": resume,
    },
    tunnels: Object.fromEntries(tunnels),
  };
}
