import { Cluster } from "./cluster.ts";
import { coreKinds } from "./core/index.ts";
import type { Kind } from "./definition/kind.ts";
import { Image } from "./image.ts";
import { Migration } from "./migration.ts";
import { Network } from "./network.ts";
import { Node } from "./node.ts";
import { Pool } from "./pool.ts";
import { VirtualMachine } from "./virtual-machine.ts";
import { VirtualMachineInstance } from "./virtual-machine-instance.ts";
import { Volume } from "./volume.ts";

/** Every kind that the API server stores. */
export const kinds: readonly Kind[] = [
  Cluster,
  Node,
  VirtualMachine,
  VirtualMachineInstance,
  Migration,
  Image,
  Pool,
  Volume,
  Network,
  ...coreKinds,
];
