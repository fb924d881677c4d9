import { ConfigMap } from "../../resources/core/config-map.ts";
import { Namespace } from "../../resources/core/namespace.ts";
import { ResourceQuota } from "../../resources/core/resource-quota.ts";
import { SelfSubjectAccessReview } from "../../resources/core/reviews.ts";
import { Secret } from "../../resources/core/secret.ts";
import { ServiceAccount } from "../../resources/core/service-account.ts";
import type { Kind } from "../../resources/definition/kind.ts";
import { isDeleting } from "../../resources/definition/metadata.ts";
import { VirtualMachine } from "../../resources/virtual-machine.ts";
import { Volume } from "../../resources/volume.ts";
import type { Client } from "../../runtime/client.ts";
import { isFields } from "../../runtime/documents/document.ts";
import { idOf } from "../../runtime/git-sync/marks.ts";
import type { View } from "../../runtime/mirror.ts";
import type { Commit, Declared } from "./commits.ts";

/** For these, apiserver/admission/ looks only at rights, finalizers, owners, quotas, the namespace and user-data. */
const PLAIN: Kind[] = [ConfigMap, Secret, ServiceAccount, VirtualMachine, Volume];
/** So many objects of one kind and namespace get a dry run in any case. */
const TRIED = 10;
/** Far enough below the limit on a stored object. */
const SMALL = 256 * 1024;

/**
 * Makes the function that says whether a dry run could add nothing to what the API server's own code foresees in this
 * process. A dry run costs as much as the write, and so would double the time of a large commit.
 */
export function foresight(commit: Commit, account: Client, view: View): (declared: Declared) => Promise<boolean> {
  const groups = new Map<string, { seen: number; isOpen?: Promise<boolean> }>();

  async function takesAny({ group, plural: resource }: Kind, namespace: string): Promise<boolean> {
    const home = view.get(Namespace, { name: namespace });
    if (home ? isDeleting(home) : !commit.objects.has(idOf(Namespace, { name: namespace }))) return false;
    if (view.all(ResourceQuota).some(({ metadata }) => metadata.namespace === namespace)) return false;
    const reviews = ["create", "patch"].map((verb) =>
      account.create(SelfSubjectAccessReview, {
        metadata: {},
        spec: { resourceAttributes: { verb, group, resource, namespace } },
      }),
    );
    return (await Promise.all(reviews)).every(({ status }) => status?.allowed === true);
  }

  return async ({ kind, namespace = "", fields }) => {
    if (!PLAIN.includes(kind) || fields.metadata.finalizers || JSON.stringify(fields).length > SMALL) return false;
    if (isFields(fields.spec) && fields.spec.cloudInit) return false;
    const key = `${kind.kind} ${namespace}`;
    const group = groups.get(key) ?? { seen: 0 };
    groups.set(key, group);
    if (++group.seen <= TRIED) return false;
    group.isOpen ??= takesAny(kind, namespace);
    return group.isOpen;
  };
}
