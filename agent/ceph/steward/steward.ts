import { CEPH_KEYS } from "../../../resources/ceph.ts";
import { CLUSTER_NAME, Cluster } from "../../../resources/cluster.ts";
import { SYSTEM_NAMESPACE } from "../../../resources/core/namespace.ts";
import { Secret } from "../../../resources/core/secret.ts";
import { isReady, type Reconciled, verdictOf } from "../../../resources/definition/conditions.ts";
import type { Kind } from "../../../resources/definition/kind.ts";
import type { Resource } from "../../../resources/definition/metadata.ts";
import { Fence } from "../../../resources/fence.ts";
import { Node } from "../../../resources/node.ts";
import { OSD } from "../../../resources/osd.ts";
import { isShared, Pool } from "../../../resources/pool.ts";
import type { Client, Selection } from "../../../runtime/client.ts";
import { aborted, type Clock, seconds, sleep } from "../../../runtime/clock.ts";
import { messageOf } from "../../../runtime/errors.ts";
import type { Informer } from "../../../runtime/informer.ts";
import type { Log } from "../../../runtime/log.ts";
import { Mirror } from "../../../runtime/mirror.ts";
import type { OwnFiles } from "../../own-files.ts";
import type { CephClient } from "../client.ts";
import { cephPaths } from "../config.ts";
import { adminOf } from "../member.ts";
import type { Monitors } from "../rados.ts";
import { serveFences } from "./fences.ts";
import { Rounds } from "./round.ts";

interface World {
  nodeName: string;
  dir: string;
  client: Client;
  ceph: CephClient;
  files: Pick<OwnFiles, "exists">;
  connect(confFile: string, user: string): Monitors;
  clock: Clock;
  log: Log;
}

const WATCHED = new Map<Kind, Selection>([
  [Cluster, {}],
  [Node, {}],
  [OSD, {}],
  [Pool, {}],
  [Secret, { namespace: SYSTEM_NAMESPACE, fieldSelector: `type=${CEPH_KEYS}` }],
]);

/** What a change must touch to call for a round at once. The steward's own reports do not. */
const intentOf = (object: Resource | undefined) => {
  const { disk, emptied } = (object as Partial<OSD & Pool> | undefined)?.status ?? {};
  return JSON.stringify([
    object?.metadata.generation,
    object?.metadata.deletionTimestamp,
    disk?.state,
    emptied,
    !object,
  ]);
};

const isUnderWay = (object: Reconciled) => !isReady(object) && verdictOf(object).state !== "Stalled";

async function serve(term: AbortSignal, admin: string, world: World): Promise<void> {
  const { nodeName, client, clock, log } = world;
  const { conf } = cephPaths(world.dir);
  const mirror = new Mirror(new Map([...WATCHED, [Fence, {}]]), world);
  const rados = world.connect(conf, admin);
  const rounds = new Rounds(mirror, rados, world);
  let news = new AbortController();
  for (const kind of WATCHED.keys()) {
    mirror.informer(kind).onChange((current, previous) => intentOf(current) === intentOf(previous) || news.abort());
  }
  term.addEventListener("abort", () => news.abort());
  term.addEventListener("abort", () => rados.close());
  const mirroring = mirror.run(term);
  const fencing = serveFences({ ...world, mirror, rados: world.connect(conf, admin) }, term);

  for (let actedAt = clock.elapsed(); !term.aborted; ) {
    news = new AbortController();
    let pause = seconds(1);
    try {
      await mirror.whenSynced(term);
      // An agent that is cut off from the API may still reach Ceph, and must not work against its successor.
      const cluster = await client.get(Cluster, { name: CLUSTER_NAME });
      if (!term.aborted && cluster.status.cephSetup?.steward === nodeName && (await world.files.exists(conf))) {
        const acted = await rounds.next(cluster);
        if (acted) actedAt = clock.elapsed();
        const busy = [...mirror.all(OSD), ...mirror.all(Pool).filter(isShared)].some(isUnderWay);
        pause = acted ? 100 : busy && clock.elapsed() - actedAt < seconds(30) ? 500 : seconds(2);
      }
    } catch (error) {
      if (!term.aborted) log.warn(`looking after Ceph failed: ${messageOf(error)}`);
    }
    await sleep(clock, pause, news.signal);
  }
  rados.close();
  await Promise.all([mirroring, fencing]);
}

/** Does Ceph's cluster-wide work for as long as the Cluster names this node as the steward. */
export async function standBy(clusters: Informer<Cluster>, world: World, signal: AbortSignal): Promise<void> {
  let term: { admin: string; end: AbortController } | undefined;
  let served = Promise.resolve();
  clusters.onChange((cluster) => {
    const admin = cluster?.status.cephSetup?.steward === world.nodeName ? adminOf(cluster) : undefined;
    if (admin === term?.admin || signal.aborted) return;
    term?.end.abort();
    term = admin ? { admin, end: new AbortController() } : undefined;
    const next = term;
    if (next)
      served = served.then(() => (next.end.signal.aborted ? undefined : serve(next.end.signal, next.admin, world)));
  });
  await aborted(signal);
  term?.end.abort();
  await served;
}
