import { isDeepStrictEqual } from "node:util";
import { nodeSecret, userPrefix, valueIn } from "../../../resources/ceph.ts";
import type { Cluster } from "../../../resources/cluster.ts";
import { Secret } from "../../../resources/core/secret.ts";
import { Node } from "../../../resources/node.ts";
import { cephPoolName, Pool } from "../../../resources/pool.ts";
import type { View } from "../../../runtime/mirror.ts";
import { type KeyringEntry, renderKeyring } from "../config.ts";
import type { Command } from "../rados.ts";

const MANAGER = { mon: "allow profile mgr", osd: "allow *", mds: "allow *" };

/** The users that Ceph should have: for each node one that can use the block devices of Skerry's pools, and no more. */
export function wantedKeys(cluster: Cluster, view: View): KeyringEntry[] {
  const pools = view.all(Pool).filter(({ status }) => status.ceph);
  const osd = pools
    .map(({ metadata }) => `profile rbd pool=${cephPoolName(metadata.name)}`)
    .sort()
    .join(", ");
  return view.all(Node).flatMap(({ metadata }) => {
    const secret = view.get(Secret, nodeSecret(metadata.uid));
    const [user, client, manager] = ["user", "client", "manager"].map((name) => valueIn(secret, name));
    return [
      ...(client ? [{ entity: `client.${user}`, key: client, caps: { mon: "profile rbd", ...(osd && { osd }) } }] : []),
      ...(manager && !cluster.spec.ceph?.external
        ? [{ entity: `mgr.${metadata.name}`, key: manager, caps: MANAGER }]
        : []),
    ];
  });
}

export function planKeys(cluster: Cluster, view: View, present: KeyringEntry[]): Command[] {
  const held = new Map(present.map(({ entity, key, caps }) => [entity, { entity, key, caps }]));
  const changed = wantedKeys(cluster, view).filter((entry) => !isDeepStrictEqual(entry, held.get(entry.entity)));
  const prefixes = [`client.${userPrefix(cluster.metadata.uid)}`, ...(cluster.spec.ceph?.external ? [] : ["mgr."])];
  const departed = present.filter(({ entity }) =>
    prefixes.some((prefix) => entity.startsWith(prefix) && !view.get(Node, { name: entity.slice(prefix.length) })),
  );
  return [
    ...(changed.length > 0 ? [{ prefix: "auth import", input: renderKeyring(changed) }] : []),
    ...departed.map(({ entity }) => ({ prefix: "auth rm", entity })),
  ];
}
