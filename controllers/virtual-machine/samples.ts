import { Namespace } from "../../resources/core/namespace.ts";
import { isVerdict } from "../../resources/definition/conditions.ts";
import type { Manifest } from "../../resources/definition/kind.ts";
import type { Resource } from "../../resources/definition/metadata.ts";
import { Image } from "../../resources/image.ts";
import { Network } from "../../resources/network.ts";
import { Node } from "../../resources/node.ts";
import { Pool } from "../../resources/pool.ts";
import { VirtualMachine } from "../../resources/virtual-machine.ts";
import { VirtualMachineInstance } from "../../resources/virtual-machine-instance.ts";
import { fixedView, sample, uidOf } from "../../runtime/fixed-view.ts";
import type { View } from "../../runtime/mirror.ts";
import { planRun } from "./next-run.ts";

// Objects for the tests of this controller's decisions.

export type VmParts = Partial<Manifest<VirtualMachine>>;
export type RunParts = Partial<Manifest<VirtualMachineInstance>>;

export const sampleNetwork = (cidr = "10.0.0.0/24"): Network =>
  sample(Network, {
    metadata: { name: "default" },
    spec: { ipv4: { cidr } },
    status: { ipv4: { cidr, gateway: "10.0.0.1" } },
  });

const reports = [{ name: "default", uid: uidOf("default"), generation: 1 }];

/** These objects in a cluster of one node with 4Gi, the default Pool and Network, and the Image `tiny`. */
export const clusterWith = (...objects: Resource[]): View =>
  fixedView([
    sample(Namespace, { metadata: { name: "default" } }),
    sample(Node, {
      metadata: { name: "n1" },
      status: { allocatable: { cpus: 4, memory: "4Gi" }, pools: reports, networks: reports },
    }),
    sample(Pool, { metadata: { name: "default" }, spec: { type: "Local" } }),
    sample(Image, {
      metadata: { name: "tiny" },
      spec: { source: { sha256: "0".repeat(64) } },
      status: { size: "64Mi" },
    }),
    sampleNetwork(),
    ...objects,
  ]);

export const sampleVm = ({ metadata, spec, status }: VmParts = {}): VirtualMachine =>
  sample(VirtualMachine, { metadata: { name: "web", ...metadata }, spec: { memory: "1Gi", ...spec }, status });

/** The run that the controller would make for a VM among `others`, named after it and the run's number. */
export function sampleRun(vm: VirtualMachine, parts: RunParts = {}, ...others: Resource[]): VirtualMachineInstance {
  const plan = planRun(vm, undefined, clusterWith(...others));
  if (isVerdict(plan)) throw new Error(plan.message);
  return sample(VirtualMachineInstance, {
    metadata: { ...plan.metadata, name: `${vm.metadata.name}-${parts.spec?.run ?? 1}`, ...parts.metadata },
    spec: { ...plan.spec, ...parts.spec },
    status: { phase: "Running", ...parts.status },
  });
}
