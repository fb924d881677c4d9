import { Allocation } from "../../resources/allocation.ts";
import { Namespace } from "../../resources/core/namespace.ts";
import { ResourceQuota } from "../../resources/core/resource-quota.ts";
import type { Kind } from "../../resources/definition/kind.ts";
import { Image } from "../../resources/image.ts";
import { Sandbox } from "../../resources/sandbox.ts";
import { Snapshot } from "../../resources/snapshot.ts";
import { claimsOf, countedKinds, imageSizes, quotaStatus, usageOf } from "../../resources/usage.ts";
import { Volume } from "../../resources/volume.ts";
import { indexBy } from "../../runtime/informer.ts";
import { reconciler, referencesTo, watch } from "../../runtime/reconciler.ts";

const byNamespace = (kind: Kind) => indexBy(kind, ({ metadata }) => [metadata.namespace ?? ""]);
const quotasByNamespace = byNamespace(ResourceQuota);
const counted = countedKinds.map(byNamespace);

/** Shows what is used of each quota. The API server enforces them by a count of its own. */
export const quotas = reconciler({
  name: "quotas",
  for: ResourceQuota,
  concurrency: 4,
  watches: [
    ...countedKinds.map((kind) =>
      watch(
        kind,
        ({ metadata }, view) => referencesTo(view.lookup(quotasByNamespace, metadata.namespace ?? "")),
        (now, before) =>
          kind === Volume ||
          kind === Snapshot ||
          kind === Allocation ||
          kind === Sandbox ||
          now?.metadata.generation !== before?.metadata.generation,
      ),
    ),
    watch(Namespace, ({ metadata }, view) => referencesTo(view.lookup(quotasByNamespace, metadata.name))),
    watch(Image, (_image, view) => referencesTo(view.all(ResourceQuota))),
  ],
  reconcile(quota, { mirror }) {
    const { namespace = "" } = quota.metadata;
    const imageSize = imageSizes(mirror, namespace);
    const claims = counted.flatMap((index) =>
      mirror.lookup(index, namespace).flatMap((object) => claimsOf(index.kind, object, imageSize)),
    );
    return { status: quotaStatus(quota, usageOf(claims)) };
  },
});
