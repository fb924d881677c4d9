import type { Kind } from "../resources/definition/kind.ts";
import { Node } from "../resources/node.ts";
import { OSD } from "../resources/osd.ts";
import { SandboxMachine } from "../resources/sandbox-machine.ts";
import { Snapshot } from "../resources/snapshot.ts";
import { VirtualMachineInstance } from "../resources/virtual-machine-instance.ts";
import { Volume } from "../resources/volume.ts";
import type { Selection } from "../runtime/client.ts";

/** Of the kinds that are bound to nodes, an agent mirrors only what is on its own. */
export const selectionsOf = (nodeName: string) =>
  new Map<Kind, Selection>([
    [Node, { fieldSelector: `metadata.name=${nodeName}` }],
    [VirtualMachineInstance, { fieldSelector: `spec.nodeName=${nodeName}` }],
    [OSD, { fieldSelector: `spec.nodeName=${nodeName}` }],
    [SandboxMachine, { fieldSelector: `spec.nodeName=${nodeName}` }],
    [Snapshot, { fieldSelector: `status.nodeName=${nodeName}` }],
    [Volume, { fieldSelector: `status.nodeName=${nodeName}` }],
  ]);
