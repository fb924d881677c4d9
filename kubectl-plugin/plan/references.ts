import { Namespace } from "../../resources/core/namespace.ts";
import type { Kind } from "../../resources/definition/kind.ts";
import type { Resource } from "../../resources/definition/metadata.ts";
import { type LabelSelector, matches } from "../../resources/definition/selector.ts";
import { Firewall } from "../../resources/firewall.ts";
import { Image } from "../../resources/image.ts";
import { inlineVolumes } from "../../resources/inline-volumes.ts";
import { namedVolumes } from "../../resources/machine.ts";
import { Network } from "../../resources/network.ts";
import { Pool } from "../../resources/pool.ts";
import { afterWrites } from "../../resources/quota-use.ts";
import { VirtualMachine } from "../../resources/virtual-machine.ts";
import { Volume } from "../../resources/volume.ts";
import type { Readable } from "../readable.ts";
import type { Write } from "./model.ts";

export const referredKinds: readonly Kind[] = [Image, Pool, Network, Volume];

type Need = [kind: Kind, name: string | undefined];

const needsOfVolume = ({ pool, source }: Volume["spec"]): Need[] => [
  [Pool, pool],
  [Image, source?.image],
];

function needsOf(kind: Kind, object: Resource | undefined): Need[] {
  if (kind === Volume && object) return needsOfVolume((object as Volume).spec);
  if (kind === Firewall && object) return [[Network, (object as Firewall).spec.network]];
  if (kind !== VirtualMachine || !object) return [];
  const vm = object as VirtualMachine;
  return [
    ...inlineVolumes(vm).flatMap(({ spec }) => needsOfVolume(spec)),
    ...namedVolumes(vm).map((name): Need => [Volume, name]),
    ...vm.spec.interfaces.map(({ network }): Need => [Network, network]),
  ];
}

/** Gives an obstacle to each write that comes to name something which is not there, or is closed to its namespace. */
export function checkReferences(writes: Write[], cluster: Readable): void {
  const future = afterWrites(cluster, writes);
  for (const { kind, before, after, entry } of writes) {
    const { namespace = "" } = after.metadata;
    const had = needsOf(kind, before);
    for (const [of, name] of needsOf(kind, after)) {
      if (!name || had.some((old) => old[0] === of && old[1] === name) || !cluster.covers(of, namespace)) continue;
      const found = future.get(of, { namespace, name }) as { spec: { namespaceSelector?: LabelSelector } } | undefined;
      const home = future.get(Namespace, { name: namespace });
      if (!found) entry.obstacle ??= `it would wait for ${of.kind} ${name}, which is not there; check the name`;
      else if (home && !matches(found.spec.namespaceSelector, home.metadata.labels)) {
        entry.obstacle ??= `${of.kind} ${name} is not open to namespace ${namespace}; see its namespaceSelector`;
      }
    }
  }
}
