import type { Node } from "../resources/node.ts";
import type { Booted } from "../resources/transfer.ts";
import { some } from "../resources/values/lists.ts";

/** What a node lacks of that which a running guest was started with. */
export function gapTo(node: Node | undefined, booted: Booted): string | undefined {
  const { virtualization, machineTypes = [], cpuFeatures = [] } = node?.status ?? {};
  if (virtualization !== booted.virtualization) return booted.virtualization === "KVM" ? "KVM" : "emulation";
  if (!machineTypes.includes(booted.machineType)) return `the machine type ${booted.machineType}`;
  const missing = booted.cpuFeatures.filter((feature) => !cpuFeatures.includes(feature));
  return missing.length > 0 ? `the CPU features ${some(missing)}` : undefined;
}
