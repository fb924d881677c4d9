import { Allocation } from "./allocation.ts";
import { AllocationType } from "./allocation-type.ts";
import { Cluster } from "./cluster.ts";
import { coreKinds } from "./core/index.ts";
import type { Kind } from "./definition/kind.ts";
import { Fence } from "./fence.ts";
import { Firewall } from "./firewall.ts";
import { GitSync } from "./git-sync.ts";
import { HealthCheck } from "./health-check.ts";
import { Image } from "./image.ts";
import { ImageBuild } from "./image-build.ts";
import { LedgerPage } from "./ledger-page.ts";
import { Migration } from "./migration.ts";
import { Network } from "./network.ts";
import { Node } from "./node.ts";
import { OSD } from "./osd.ts";
import { Pool } from "./pool.ts";
import { Provider } from "./provider.ts";
import { Sandbox } from "./sandbox.ts";
import { SandboxClass } from "./sandbox-class.ts";
import { SandboxMachine } from "./sandbox-machine.ts";
import { Snapshot } from "./snapshot.ts";
import { Template } from "./template.ts";
import { VirtualMachine } from "./virtual-machine.ts";
import { VirtualMachineInstance } from "./virtual-machine-instance.ts";
import { VirtualMachineSet } from "./virtual-machine-set.ts";
import { Volume } from "./volume.ts";
import { Zone } from "./zone.ts";

/** Every kind that the API server stores. */
export const kinds: readonly Kind[] = [
  Cluster,
  Node,
  Fence,
  HealthCheck,
  VirtualMachine,
  VirtualMachineInstance,
  VirtualMachineSet,
  Template,
  Migration,
  Image,
  ImageBuild,
  OSD,
  Pool,
  Volume,
  Snapshot,
  Network,
  Zone,
  Firewall,
  Provider,
  AllocationType,
  Allocation,
  LedgerPage,
  SandboxClass,
  Sandbox,
  SandboxMachine,
  GitSync,
  ...coreKinds,
];
