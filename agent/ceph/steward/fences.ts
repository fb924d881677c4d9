import { isDeepStrictEqual } from "node:util";
import { CLUSTER_NAME, Cluster } from "../../../resources/cluster.ts";
import { verdictOf } from "../../../resources/definition/conditions.ts";
import { Fence, isOff, isOver } from "../../../resources/fence.ts";
import { AGENT_SILENT, Node } from "../../../resources/node.ts";
import { OSD } from "../../../resources/osd.ts";
import { timestamp } from "../../../resources/values/duration.ts";
import { canonical } from "../../../resources/values/subnet.ts";
import { type Clock, minutes, seconds, sleep } from "../../../runtime/clock.ts";
import { messageOf } from "../../../runtime/errors.ts";
import type { Log } from "../../../runtime/log.ts";
import type { Mirror } from "../../../runtime/mirror.ts";
import { type Monitors, NoAnswer, Refused } from "../rados.ts";
import { ask, type MapOsd } from "./survey.ts";

type Report = NonNullable<Fence["status"]["ceph"]>;

interface OsdMap {
  epoch: number;
  osds: MapOsd[];
  /** When each entry expires, by "ADDRESS:PORT/NONCE". */
  blocklist: Record<string, string>;
}

interface World {
  nodeName: string;
  mirror: Mirror;
  /** A connection of its own: a round can wait for seconds on a manager that died with the node. */
  rados: Monitors;
  clock: Clock;
  log: Log;
}

const YEAR = minutes(365 * 24 * 60);
/** Ceph's own default is an hour. */
const LIFETIME = 10 * YEAR;
/** A command that a pause has held up for longer than this may no longer be wanted. */
const SHELF_LIFE = seconds(2);

/** When the entries that block whole addresses expire. */
function expiriesIn({ blocklist }: OsdMap): Map<string, number> {
  return new Map(
    Object.entries(blocklist).flatMap(([entry, until]) => {
      const [, address] = /^\[?([\d.a-f:]+?)\]?:0\/0$/.exec(entry) ?? [];
      return address ? [[canonical(address), Date.parse(until)]] : [];
    }),
  );
}

const entryFor = (address: string) => `${address.includes(":") ? `[${address}]` : address}:0/0`;

const needsCeph = (fence: Fence) =>
  !isOver(fence) && (fence.status.storage?.blocklist !== undefined || (isOff(fence) && !fence.status.ceph?.osdsDown));

/** The newest map that each OSD has said that it has. */
type Epochs = Map<number, number>;

/** Does in Ceph what a Fence asks for, and with `epochs` verifies a block. Undefined where the Fence has changed. */
async function carryOut(fence: Fence, world: World, epochs?: Epochs): Promise<Report | undefined> {
  const { mirror, rados, clock, nodeName } = world;
  const { addresses = [], blocklist } = fence.status.storage ?? {};
  const { problem: _, ...before } = fence.status.ceph ?? {};
  const dump = () => ask<OsdMap>(rados, { prefix: "osd dump" });

  /** A steward that is behind or deposed could block a node that is back, or let in one that is fenced anew. */
  async function change(blocklistop: "add" | "rm", address: string): Promise<boolean> {
    const asked = clock.elapsed();
    const steward = (await mirror.client.get(Cluster, { name: CLUSTER_NAME })).status.cephSetup?.steward;
    const stored = await mirror.client.get(Fence, fence.metadata);
    const wanted = steward === nodeName && !isOver(stored) && stored.status.storage?.blocklist === blocklist;
    if (!wanted || clock.elapsed() - asked > SHELF_LIFE) return false;
    // Ceph refuses a number without a fraction here.
    const expiry = blocklistop === "add" && { expire: LIFETIME / 1000 + 0.5 };
    await rados.send({ prefix: "osd blocklist", blocklistop, addr: entryFor(address), ...expiry });
    return true;
  }

  let map = await dump();
  const held = expiriesIn(map);
  if (blocklist === "Remove") {
    for (const address of addresses) if (held.has(address) && !(await change("rm", address))) return undefined;
    return { ...before, unblocked: true };
  }
  // Ceph never prolongs an entry. Someone else's short one is replaced, but only while no VM relies on it.
  const fleeting = addresses.filter(
    (one) => blocklist && !before.blocked && (held.get(one) ?? Infinity) < clock.now() + YEAR,
  );
  for (const address of fleeting) if (!(await change("rm", address))) return undefined;
  const lacking = blocklist ? addresses.filter((one) => !held.has(one) || fleeting.includes(one)) : [];
  if (before.blocked && lacking.length > 0) world.log.warn(`${lacking.join(", ")} must stay on Ceph's blocklist`);
  for (const address of lacking) if (!(await change("add", address))) return undefined;

  const uuids = mirror
    .all(OSD)
    .flatMap(({ metadata, spec }) => (spec.nodeName === fence.spec.nodeName ? metadata.uid : []));
  const own = map.osds.filter(({ uuid }) => uuids.includes(uuid)).map(({ osd }) => osd);
  const node = mirror.get(Node, { name: fence.spec.nodeName });
  const isAway = node !== undefined && verdictOf(node).reason === AGENT_SILENT;
  const osdsDown = before.osdsDown ?? (isAway ? own : []);
  if (!before.osdsDown && osdsDown.length > 0) {
    // Unless they know that an OSD is dead, its peers wait for its read leases to run out.
    const definitely_dead = fence.status.proof === "PowerOff";
    await rados.send({ prefix: "osd down", ids: osdsDown.map(String), definitely_dead });
  }
  if (!blocklist || !epochs || (before.blocked && lacking.length === 0)) return { ...before, osdsDown };

  map = await dump();
  const until = Math.min(...addresses.map((address) => expiriesIn(map).get(address) ?? Number.NaN));
  if (Number.isNaN(until)) throw new Refused("Ceph's blocklist lacks an address that was put on it");
  for (const { osd, up } of map.osds) {
    if (up && (epochs.get(osd) ?? 0) < map.epoch) await awaitEpoch(osd, map.epoch, world);
    if (up) epochs.set(osd, map.epoch);
  }
  return { osdsDown, blocked: { epoch: map.epoch, until: timestamp(until) } };
}

/** An OSD refuses a client only once it has the map that says so. One that is down gets it before it serves again. */
async function awaitEpoch(osd: number, epoch: number, { rados }: World): Promise<void> {
  const knows = async () =>
    (await ask<{ newest_map: number }>(rados, { to: osd, prefix: "status" })).newest_map >= epoch;
  if (await knows()) return;
  await rados.send({ to: osd, prefix: "get_latest_osdmap" });
  if (!(await knows())) throw new NoAnswer(`osd.${osd} has yet to learn of the block`);
}

async function tend(fence: Fence, world: World, epochs?: Epochs): Promise<boolean> {
  const { mirror } = world;
  const ceph = await carryOut(fence, world, epochs).catch((error) => {
    if (!(error instanceof NoAnswer || error instanceof Refused)) throw error;
    return { ...fence.status.ceph, problem: error.message };
  });
  const latest = mirror.get(Fence, fence.metadata);
  const isCurrent =
    latest?.metadata.uid === fence.metadata.uid && isDeepStrictEqual(latest.status.storage, fence.status.storage);
  if (!ceph || !isCurrent) return false;
  if (!isDeepStrictEqual(ceph, latest.status.ceph))
    await mirror.updateStatus(Fence, { ...latest, status: { ...latest.status, ceph } });
  return !("problem" in ceph);
}

/** Blocks and unblocks fenced nodes, and marks their OSDs down, for one term of a steward. */
export async function serveFences(world: World, term: AbortSignal): Promise<void> {
  const { mirror, rados, clock, log } = world;
  let news = new AbortController();
  const intentOf = (fence: Fence | undefined) => [fence?.status.storage, fence?.status.proof];
  mirror.informer(Fence).onChange((now, before) => isDeepStrictEqual(intentOf(now), intentOf(before)) || news.abort());
  term.addEventListener("abort", () => news.abort());
  term.addEventListener("abort", () => rados.close());
  while (!term.aborted) {
    news = new AbortController();
    await mirror.whenSynced(term);
    // Those that VMs wait for come first.
    const due = mirror
      .all(Fence)
      .filter(needsCeph)
      .sort((a, b) => +!!a.status.ceph - +!!b.status.ceph);
    const attempt = async ({ metadata }: Fence, epochs?: Epochs) => {
      const fence = mirror.get(Fence, metadata);
      if (term.aborted || !fence || !needsCeph(fence)) return true;
      return tend(fence, world, epochs).catch((error) => void (term.aborted || log.debug(messageOf(error))));
    };
    // Where a rack has failed, one node's block would else wait for an answer from the next one's OSDs.
    const fresh = due.filter(({ status }) => !status.ceph?.osdsDown);
    for (const fence of fresh.length > 1 ? fresh : []) await attempt(fence);
    const epochs: Epochs = new Map();
    let settled = true;
    for (const fence of due) if (!(await attempt(fence, epochs))) settled = false;
    if (due.length === 0) rados.close();
    await sleep(clock, !settled ? 100 : due.length > 0 ? seconds(2) : minutes(60), news.signal);
  }
  rados.close();
}
