// All that `import … from "skerry"` gives. Whatever stands here has to keep working in every later release,
// so the kinds that only Skerry's own parts exchange are left out.

import { Client as FullClient } from "./client.ts";
import type { Connection } from "./transport.ts";

export { Cluster } from "../resources/cluster.ts";
export { ConfigMap } from "../resources/core/config-map.ts";
export { Event } from "../resources/core/event.ts";
export { Namespace } from "../resources/core/namespace.ts";
export { Secret } from "../resources/core/secret.ts";
export { isReady } from "../resources/definition/conditions.ts";
export type { Manifest } from "../resources/definition/kind.ts";
export { Image } from "../resources/image.ts";
export { ImageBuild } from "../resources/image-build.ts";
export { Network } from "../resources/network.ts";
export { Node } from "../resources/node.ts";
export { Pool } from "../resources/pool.ts";
export { Snapshot } from "../resources/snapshot.ts";
export { Template } from "../resources/template.ts";
export { VirtualMachine } from "../resources/virtual-machine.ts";
export { VirtualMachineSet } from "../resources/virtual-machine-set.ts";
export { Volume } from "../resources/volume.ts";
export { ApiError } from "./api-error.ts";
export type { WatchEvent } from "./client.ts";
export { loadKubeconfig } from "./kubeconfig.ts";
export { type Connection, Unreachable } from "./transport.ts";
export { waitFor } from "./wait.ts";

export type Client = Pick<
  FullClient,
  "get" | "find" | "list" | "create" | "update" | "patch" | "delete" | "watch" | "close"
>;
export const Client: new (connection: Connection) => Client = FullClient;
