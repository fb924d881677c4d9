import { CLUSTER_NAME, Cluster } from "../resources/cluster.ts";
import { DEFAULT_NETWORK, Network } from "../resources/network.ts";
import { DEFAULT_POOL, Pool } from "../resources/pool.ts";
import { isApiError } from "../runtime/api-error.ts";
import type { Client } from "../runtime/client.ts";

/** Gives a new cluster its first objects. The Cluster comes last, and so marks the work as done. */
export async function seed(client: Client, cidr: string): Promise<void> {
  if (await client.find(Cluster, { name: CLUSTER_NAME })) return;
  await client.create(Pool, { metadata: { name: DEFAULT_POOL }, spec: { type: "Local" } }).catch(unlessThere);
  await client.create(Network, { metadata: { name: DEFAULT_NETWORK }, spec: { ipv4: { cidr } } }).catch(unlessThere);
  await client.create(Cluster, { metadata: { name: CLUSTER_NAME }, spec: {} }).catch(unlessThere);
}

function unlessThere(error: unknown): void {
  if (!isApiError(error, "AlreadyExists")) throw error;
}
