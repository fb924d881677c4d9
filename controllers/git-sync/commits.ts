import { CLUSTER_NAME, Cluster } from "../../resources/cluster.ts";
import { SYSTEM_NAMESPACE } from "../../resources/core/namespace.ts";
import { Secret, textIn } from "../../resources/core/secret.ts";
import { allowedHosts, type GitSync, type SyncError } from "../../resources/git-sync.ts";
import { turnsByKey } from "../../runtime/at-once.ts";
import { appliedAs } from "../../runtime/git-sync/inventory.ts";
import { idOf } from "../../runtime/git-sync/marks.ts";
import { syncedKinds } from "../../runtime/git-sync/pruning.ts";
import type { View } from "../../runtime/mirror.ts";
import { type Rendered, render } from "../../runtime/render/index.ts";
import { type Repository, resolve, SourceError, withCheckout } from "./source/index.ts";

export interface Declared extends Rendered {
  id: string;
  /** Its state in the inventory once it is applied. */
  digest: string;
}

export interface Commit {
  id: string;
  /** By id. With any error it is incomplete. */
  objects: Map<string, Declared>;
  errors: SyncError[];
  /** The ids that another sync's folder declares in this commit; undefined where it cannot be read. */
  declaredBy(sibling: GitSync, signal: AbortSignal): Promise<Set<string> | undefined>;
}

export function repositoryOf(sync: GitSync, view: View): Repository {
  const { metadata, spec } = sync;
  const { namespace } = metadata;
  function secret(name: string | undefined): Secret | undefined {
    const found = name ? view.get(Secret, { namespace, name }) : undefined;
    if (found || !name) return found;
    throw new SourceError("BadCredentials", `namespace ${namespace} has no Secret ${name}; create it`);
  }
  const [login, keys] = [secret(spec.secretName), secret(spec.verify?.secretName)];
  return {
    url: spec.url,
    ref: spec.ref,
    credentials: login && {
      username: textIn(login, "username")?.trim(),
      token: (textIn(login, "token") ?? textIn(login, "password"))?.trim(),
      ca: textIn(login, "ca.crt"),
      privateKey: textIn(login, "ssh-privatekey"),
      knownHosts: textIn(login, "known_hosts"),
    },
    signers: keys && Object.keys(keys.data ?? {}).flatMap((key) => textIn(keys, key) ?? []),
    mayBeLocal: namespace === SYSTEM_NAMESPACE,
    allowedHosts: allowedHosts(sync, view.get(Cluster, { name: CLUSTER_NAME })),
  };
}

async function read(root: string, { metadata, spec }: GitSync, signal: AbortSignal) {
  const namespace = spec.targetNamespace ?? metadata.namespace ?? "";
  const rendering = await render({ root, path: spec.path, namespace, helm: spec.helm, signal });
  const objects = new Map<string, Declared>();
  const errors: SyncError[] = rendering.errors;
  for (const one of rendering.objects) {
    const id = idOf(one.kind, one);
    if (syncedKinds.includes(one.kind)) objects.set(id, { ...one, id, digest: appliedAs(one.fields) });
    else
      errors.push({ ...one.place("kind"), object: id, message: `${one.kind.plural} expire, and cannot be declared` });
  }
  return { objects, errors };
}

/** Makes the function that gets a sync's latest commit. It fetches nothing while that is still `known`. */
export function commitReader() {
  // No limit is shared between namespaces, and one repository cannot use up a namespace's.
  const [ofNamespace, ofRepository] = [turnsByKey(16), turnsByKey(4)];

  return async (sync: GitSync, repository: Repository, known: Commit | undefined, signal: AbortSignal) => {
    const { namespace = "" } = sync.metadata;
    const inTurn = <T>(work: () => Promise<T>) =>
      ofRepository(`${namespace} ${repository.url}`, () => ofNamespace(namespace, work));

    return inTurn(async (): Promise<Commit> => {
      const revision = await resolve(repository, signal);
      if (revision.commit === known?.id) return known;
      const own = async ({ root, commit }: Checkout) => ({ id: commit, ...(await read(root, sync, signal)) });
      const commit = await withCheckout(repository, revision, own, signal);

      const siblings = new Map<string, Promise<Set<string> | undefined>>();
      const declaredBy: Commit["declaredBy"] = (sibling, current) => {
        const key = `${sibling.metadata.uid} ${sibling.metadata.generation}`;
        async function ids({ root, commit: found }: Checkout) {
          if (found !== commit.id) throw new Error(`${repository.ref} has moved on meanwhile`);
          const { objects, errors } = await read(root, sibling, current);
          return errors.length > 0 ? undefined : new Set(objects.keys());
        }
        const reading =
          siblings.get(key) ??
          inTurn(() => withCheckout(repository, revision, ids, current)).catch((error) => {
            siblings.delete(key);
            throw error;
          });
        siblings.set(key, reading);
        return reading;
      };
      return { ...commit, declaredBy };
    });
  };
}

interface Checkout {
  root: string;
  commit: string;
}
