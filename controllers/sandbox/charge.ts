// What a machine costs the namespace of its Sandbox.
import { guestOfMachine } from "../../placement/sandboxes.ts";
import { formatAmount, measureOf, ResourceQuota, readAmount } from "../../resources/core/resource-quota.ts";
import type { Kind } from "../../resources/definition/kind.ts";
import type { Sandbox } from "../../resources/sandbox.ts";
import type { MachinePlan } from "../../resources/sandbox-machine.ts";
import { claimsOf, countedKinds, imageSizes, sandboxClaims, usageOf } from "../../resources/usage.ts";
import { formatSize } from "../../resources/values/size.ts";
import { indexBy } from "../../runtime/informer.ts";
import type { View } from "../../runtime/mirror.ts";

type Charge = NonNullable<Sandbox["status"]["resources"]>;

const byNamespace = (kind: Kind) => indexBy(kind, ({ metadata }) => [metadata.namespace]);
const quotasByNamespace = indexBy(ResourceQuota, ({ metadata }) => [metadata.namespace]);
const counted = countedKinds.map(byNamespace);

export function chargeOf(machine: MachinePlan, view: View): Charge {
  const { disks = [] } = guestOfMachine(machine, view);
  const bytes = disks.reduce((sum, { size }) => sum + size, 0);
  return { ...machine.spec.resources, ...(bytes > 0 && { storage: formatSize(bytes) }) };
}

/** Makes the function that says which limit a further charge would exceed. The API server has the last word. */
export function quotaCheck(view: View): (namespace: string, charge: Charge) => string | undefined {
  const usages = new Map<string, Map<string, number>>();
  function usageIn(namespace: string) {
    const sizes = imageSizes(view, namespace);
    const claims = () =>
      counted.flatMap((index) => view.lookup(index, namespace).flatMap((one) => claimsOf(index.kind, one, sizes)));
    const usage = usages.get(namespace) ?? usageOf(claims());
    usages.set(namespace, usage);
    return usage;
  }
  return (namespace, charge) => {
    const wants = usageOf(sandboxClaims("", charge));
    for (const { metadata, spec } of view.lookup(quotasByNamespace, namespace)) {
      for (const [key, text] of Object.entries(spec.hard)) {
        const [wanted = 0, used = 0] = [wants, usageIn(namespace)].map((one) => one.get(measureOf(key)));
        const limit = readAmount(key, text);
        if (wanted === 0 || ("amount" in limit && used + wanted <= limit.amount)) continue;
        return `it needs ${key}=${formatAmount(key, wanted)}, and quota ${metadata.name} has ${formatAmount(key, used)} of ${text} in use`;
      }
    }
    return undefined;
  };
}
