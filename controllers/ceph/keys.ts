import { randomBytes } from "node:crypto";
import { CEPH_KEYS, nodeSecret, userPrefix } from "../../resources/ceph.ts";
import { CLUSTER_NAME, Cluster } from "../../resources/cluster.ts";
import { Secret } from "../../resources/core/secret.ts";
import { isDeleting, type Reference, type Resource } from "../../resources/definition/metadata.ts";
import { Node } from "../../resources/node.ts";
import type { Mirror } from "../../runtime/mirror.ts";
import { reconciler, referencesTo, watch, whenGone } from "../../runtime/reconciler.ts";

/** A cephx key is its type (1 is AES), a time of creation that may be zero, its length, and its bytes. */
export function newKey(): string {
  const head = Buffer.alloc(12);
  head.writeUInt16LE(1, 0);
  head.writeUInt16LE(16, 10);
  return Buffer.concat([head, randomBytes(16)]).toString("base64");
}

/** Stores keys unless they are there. They go when their owner does. */
export async function keepKeys(mirror: Mirror, at: Reference, owner: Resource, values: Record<string, string>) {
  const { apiVersion, kind, metadata } = owner;
  const ownerReferences = [{ apiVersion, kind, name: metadata.name, uid: metadata.uid }];
  return (
    mirror.get(Secret, at) ??
    (await mirror.create(Secret, {
      metadata: { ...at, ownerReferences },
      type: CEPH_KEYS,
      immutable: true,
      stringData: values,
    }))
  );
}

export const nodeKeys = reconciler({
  name: "ceph-node-keys",
  for: Node,
  watches: [
    watch(
      Cluster,
      (_cluster, view) => referencesTo(view.all(Node)),
      (current, previous) => !!current?.status.cephSetup !== !!previous?.status.cephSetup,
    ),
    watch(Secret, ({ type }, view) => (type === CEPH_KEYS ? referencesTo(view.all(Node)) : []), whenGone),
  ],
  async reconcile(node, { mirror }) {
    const cluster = mirror.get(Cluster, { name: CLUSTER_NAME });
    if (!cluster?.status.cephSetup || isDeleting(node)) return {};
    await keepKeys(mirror, nodeSecret(node.metadata.uid), node, {
      user: userPrefix(cluster.metadata.uid) + node.metadata.name,
      client: newKey(),
      ...(node.spec.role === "Coordinator" && { manager: newKey() }),
    });
    return {};
  },
});
