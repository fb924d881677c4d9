import { isDeepStrictEqual } from "node:util";
import { CLUSTER_NAME, Cluster } from "../../resources/cluster.ts";
import { Secret } from "../../resources/core/secret.ts";
import { ServiceAccount } from "../../resources/core/service-account.ts";
import { allowedHosts, CONFIRM, GitSync, secretsOf } from "../../resources/git-sync.ts";
import { hostIsAllowed, parseGitUrl } from "../../resources/values/git-url.ts";
import { accountOf } from "../../runtime/identities.ts";
import type { Objects } from "../access/objects.ts";
import type { Rights } from "../access/rights.ts";
import { actionOn } from "../access/rules.ts";
import { forbidden } from "../refusals.ts";
import type { Admission } from "./admission.ts";

const orders = (sync: GitSync | undefined) => sync && { ...sync.spec, suspend: undefined };
const confirmation = (sync: GitSync | undefined) => sync?.metadata.annotations?.[CONFIRM];

/**
 * Whoever says what a GitSync applies acts as its account, and sends its Secrets to a server of their choice. So that
 * takes what a token of the account takes, and the right to read those Secrets.
 */
export function gitSyncRights(rights: Rights, objects: Objects): Admission {
  return ({ kind, name, namespace = "", caller, ...write }) => {
    if (kind !== GitSync || !write.next || write.subresource) return;
    const [previous, next] = [write.previous as GitSync | undefined, write.next as GitSync];
    const refusal = (why: string) => forbidden(kind, name, why);
    const account = next.spec.serviceAccountName;
    const redirects = !isDeepStrictEqual(orders(previous), orders(next));
    const confirms = confirmation(next) !== undefined && confirmation(next) !== confirmation(previous);
    if ((redirects || confirms) && !rights.coversAccount(caller, namespace, account)) {
      throw refusal(`ServiceAccount ${account} has rights that "${caller.user}" lacks; ask an administrator`);
    }
    if (!redirects) return;

    // The account may be given more later, so to have its present rights is not enough.
    const token = { ...actionOn("create", ServiceAccount, { namespace, name: account }), resource: TOKENS };
    if (caller.user !== accountOf(namespace, account).user && !rights.allows(caller, token)) {
      throw refusal(`naming ServiceAccount ${account} takes the right to create ${TOKENS}, which the role admin has`);
    }
    const closed = secretsOf(next).find(
      (one) => !rights.allows(caller, actionOn("get", Secret, { namespace, name: one })),
    );
    if (closed) throw refusal(`naming Secret ${closed} takes the right to read it`);

    const hosts = allowedHosts(next, objects.get(Cluster, { name: CLUSTER_NAME }));
    const url = parseGitUrl(next.spec.url);
    if (!hosts || next.spec.url === previous?.spec.url || typeof url === "string" || url.protocol === "file") return;
    if (hostIsAllowed(url, hosts)) return;
    throw refusal(`${url.host}:${url.port} is not in the Cluster's spec.gitSync.allowedHosts; ask an administrator`);
  };
}

const TOKENS = "serviceaccounts/token";
