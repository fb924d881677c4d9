import { Cluster } from "../../resources/cluster.ts";
import type { Resource } from "../../resources/definition/metadata.ts";
import type { Client } from "../../runtime/client.ts";
import type { Clock } from "../../runtime/clock.ts";
import { readText } from "../../runtime/files.ts";
import type { Log } from "../../runtime/log.ts";
import type { Mirror } from "../../runtime/mirror.ts";
import type { Reconciler } from "../../runtime/reconciler.ts";
import type { Host } from "../host.ts";
import { cephPaths } from "./config.ts";
import { Daemons } from "./daemons.ts";
import { inventory } from "./inventory.ts";
import { cephMember } from "./member.ts";
import { osds } from "./osds.ts";
import { cephPools } from "./pools.ts";
import { Rados } from "./rados.ts";
import { standBy } from "./steward/steward.ts";

/** This node's part in Ceph: reconcilers, and work that goes on beside them. */
export async function openCeph(host: Host, world: { client: Client; clock: Clock; log: Log; signal: AbortSignal }) {
  const { nodeName, dir, ceph, files } = host;
  const connect = (confFile: string, user: string) => new Rados(confFile, user, world.clock);
  const paths = cephPaths(dir);
  const daemons = await Daemons.open(paths.daemons, world);
  const stored = await readText(paths.access);
  if (stored) ceph.grant(JSON.parse(stored));
  const reconcilers: Reconciler<Resource, Host>[] = [
    cephMember(daemons, nodeName),
    osds(daemons),
    cephPools(),
    inventory(nodeName),
  ];
  return {
    reconcilers,
    run: (mirror: Mirror) =>
      Promise.all([
        daemons.run(world.signal),
        standBy(mirror.informer(Cluster), { ...world, nodeName, dir, ceph, files, connect }, world.signal),
      ]),
  };
}
