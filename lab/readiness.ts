import { createHash } from "node:crypto";
import { readFile } from "node:fs/promises";
import { join } from "node:path";
import { text } from "node:stream/consumers";
import { CLUSTER_NAME, Cluster } from "../resources/cluster.ts";
import { isReady, type Reconciled, verdictOf } from "../resources/definition/conditions.ts";
import { Image } from "../resources/image.ts";
import { DEFAULT_NETWORK, Network } from "../resources/network.ts";
import { Node } from "../resources/node.ts";
import { DEFAULT_POOL, Pool } from "../resources/pool.ts";
import { type Client, pathOf } from "../runtime/client.ts";
import { exists } from "../runtime/files.ts";
import { uploadImage } from "../runtime/upload.ts";
import type { LabNode } from "./lab.ts";

const TINY = { name: "tiny" };

/** An object that the lab's user has deleted is no obstacle. */
export function notReady(object: Reconciled | undefined): string | undefined {
  if (!object || isReady(object)) return undefined;
  return `${object.kind} ${object.metadata.name} is not Ready: ${verdictOf(object).message}`;
}

/** What keeps the nodes from being of use. */
export async function nodesObstacle(client: Client, nodes: LabNode[]): Promise<string | undefined> {
  const { primary, coordinators = [] } = (await client.get(Cluster, { name: CLUSTER_NAME })).status;
  if (!primary) return "no coordinator is the primary";
  for (const { name, data } of nodes) {
    const node = await client.find(Node, { name });
    if (!node) continue;
    if (node.spec.role === "Coordinator") {
      if (coordinators.find((each) => each.name === name)?.etcd !== "Voting") return `${name} has no vote in etcd`;
      if (!(await exists(join(data, "kubeconfig")))) return `${name} does not serve the API`;
    }
    const obstacle = notReady(node);
    if (obstacle) return obstacle;
    // After a restart the stored status still says Ready, so the agent itself must answer too.
    await text(await client.send({ method: "GET", path: pathOf(Node, { name }, "metrics") }));
  }
  return undefined;
}

/** Likewise for the default Pool and the default Network. */
export async function defaultsObstacle(client: Client): Promise<string | undefined> {
  return (
    notReady(await client.find(Pool, { name: DEFAULT_POOL })) ??
    notReady(await client.find(Network, { name: DEFAULT_NETWORK }))
  );
}

/** Uploads the Image tiny, unless the lab has one that is Ready. */
export async function provideImage(client: Client, file: string): Promise<void> {
  const image = await client.find(Image, TINY);
  if (image && isReady(image)) return;
  // A `lab up` that was cut short may have announced another build of the image.
  if (image) await client.patch(Image, TINY, { spec: { source: { sha256: await sha256Of(file) } } });
  await uploadImage(client, TINY.name, file);
}

const sha256Of = async (file: string) =>
  createHash("sha256")
    .update(await readFile(file))
    .digest("hex");
