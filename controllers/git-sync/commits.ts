import { CLUSTER_NAME, Cluster } from "../../resources/cluster.ts";
import { SYSTEM_NAMESPACE } from "../../resources/core/namespace.ts";
import { Secret, textIn } from "../../resources/core/secret.ts";
import { allowedHosts, type GitSync, type SyncError } from "../../resources/git-sync.ts";
import { turnsByKey } from "../../runtime/at-once.ts";
import { appliedAs } from "../../runtime/git-sync/inventory.ts";
import { idOf } from "../../runtime/git-sync/marks.ts";
import { syncedKinds, whyNotSynced } from "../../runtime/git-sync/pruning.ts";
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
  /** By id. With any error it is empty. */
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
    else errors.push({ ...one.place("kind"), object: id, message: whyNotSynced(one.kind) });
  }
  if (errors.length > 0) objects.clear();
  return { objects, errors };
}

/** No limit is shared between namespaces, and one repository cannot use up a namespace's. */
function turns(limits: { repository: number; namespace: number }) {
  const [ofNamespace, ofRepository] = [turnsByKey(limits.namespace), turnsByKey(limits.repository)];
  return <T>({ metadata: { namespace = "" }, spec }: GitSync, work: () => Promise<T>) =>
    ofRepository(`${namespace} ${spec.url}`, () => ofNamespace(namespace, work));
}

/** Makes the function that gets a sync's latest commit. It fetches nothing while that is still `known`. */
export function commitReader() {
  const asking = turns({ repository: 4, namespace: 16 });
  // A checkout takes far more memory than a question.
  const fetching = turns({ repository: 2, namespace: 6 });

  return async (
    sync: GitSync,
    repository: Repository,
    known: Commit | undefined,
    signal: AbortSignal,
  ): Promise<Commit> => {
    const revision = await asking(sync, () => resolve(repository, signal));
    if (revision.commit === known?.id) return known;
    const folderOf = (owner: GitSync, current: AbortSignal) =>
      fetching(sync, () =>
        withCheckout(
          repository,
          revision,
          async ({ root, commit: id }) => ({ id, ...(await read(root, owner, current)) }),
          current,
        ),
      );
    const commit = await folderOf(sync, signal);

    async function idsIn(sibling: GitSync, current: AbortSignal) {
      const { id, objects, errors } = await folderOf(sibling, current);
      if (id !== commit.id) throw new Error(`${repository.ref} has moved on meanwhile`);
      return errors.length > 0 ? undefined : new Set(objects.keys());
    }
    const siblings = new Map<string, ReturnType<typeof idsIn>>();
    return {
      ...commit,
      declaredBy(sibling, current) {
        const key = `${sibling.metadata.uid} ${sibling.metadata.generation}`;
        const reading = siblings.get(key) ?? idsIn(sibling, current);
        siblings.set(key, reading);
        reading.catch(() => siblings.delete(key));
        return reading;
      },
    };
  };
}
