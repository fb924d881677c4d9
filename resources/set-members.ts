import type { Manifest } from "./definition/kind.ts";
import { digest } from "./inline-volumes.ts";
import type { VirtualMachine } from "./virtual-machine.ts";
import { SET, type VirtualMachineSet } from "./virtual-machine-set.ts";

/** On each VM of a set: a hash of the template that it was made from. */
export const REVISION = "skerry.dev/set-revision";
/** On a VM that scaling down made Disabled: the state that it had. */
export const SET_ASIDE = "skerry.dev/set-aside";

const sortedKeys = (_key: string, value: unknown) =>
  typeof value === "object" && value && !Array.isArray(value)
    ? Object.fromEntries(Object.entries(value).sort(([a], [b]) => (a < b ? -1 : 1)))
    : value;

/** A different result in a later release would replace every set's VMs. */
export const revisionOf = ({ spec }: VirtualMachineSet): string =>
  digest(JSON.stringify(spec.template, sortedKeys)).slice(0, 10);

export const memberNames = ({ metadata, spec }: VirtualMachineSet): string[] =>
  Array.from({ length: spec.replicas }, (_, number) => `${metadata.name}-${number}`);

/** The VM that a set would make now under this name. */
export function memberOf(set: VirtualMachineSet, name: string): Manifest<VirtualMachine> {
  const { template, topologyKey } = set.spec;
  const mark = { [SET]: set.metadata.name };
  const { placement } = template.spec;
  const apart = { matchLabels: mark, preferred: true, ...(topologyKey && { topologyKey }) };
  const labels = { ...template.metadata?.labels, ...mark, [REVISION]: revisionOf(set) };
  return {
    metadata: { ...template.metadata, name, namespace: set.metadata.namespace, labels },
    spec: { ...template.spec, placement: { ...placement, antiAffinity: [...(placement?.antiAffinity ?? []), apart] } },
  };
}
