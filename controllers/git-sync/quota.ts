import { formatAmount } from "../../resources/core/resource-quota.ts";
import type { SyncError } from "../../resources/git-sync.ts";
import { quotaUse } from "../../resources/quota-use.ts";
import type { View } from "../../runtime/mirror.ts";
import type { Write } from "./examine.ts";

/** Where the writes, taken together, go over a quota. */
export function quotaErrors(writes: Write[], view: View): SyncError[] {
  const ofKinds = writes.map((write) => ({ ...write, kind: write.declared.kind }));
  return quotaUse(view, ofKinds)
    .filter(({ isRefused }) => isRefused)
    .map(({ quota: { metadata, spec }, key, afterwards, raising }) => {
      const { declared } = raising.at(-1) ?? {};
      const message =
        `exceeded quota: ${metadata.name} in namespace ${metadata.namespace} limits ${key} to ${spec.hard[key]}, ` +
        `and the commit takes it to ${formatAmount(key, afterwards)}. ` +
        "What it prunes counts until it is gone, so remove that in an earlier commit";
      return { ...declared?.place(), object: declared?.id, message };
    });
}
