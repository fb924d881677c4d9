// All that `import … from "skerry"` gives. Whatever stands here has to keep working in every later release.

export { Cluster } from "../resources/cluster.ts";
export { ConfigMap } from "../resources/core/config-map.ts";
export { Event } from "../resources/core/event.ts";
export { Lease } from "../resources/core/lease.ts";
export { Namespace } from "../resources/core/namespace.ts";
export { Secret } from "../resources/core/secret.ts";
export { isReady } from "../resources/definition/conditions.ts";
export type { Manifest } from "../resources/definition/kind.ts";
export { Image } from "../resources/image.ts";
export { Network } from "../resources/network.ts";
export { Node } from "../resources/node.ts";
export { Pool } from "../resources/pool.ts";
export { VirtualMachine } from "../resources/virtual-machine.ts";
export { VirtualMachineInstance } from "../resources/virtual-machine-instance.ts";
export { Volume } from "../resources/volume.ts";
export { ApiError } from "./api-error.ts";
export { Client, type WatchEvent } from "./client.ts";
export { loadKubeconfig } from "./kubeconfig.ts";
export { type Connection, Unreachable } from "./transport.ts";
export { waitFor } from "./wait.ts";
