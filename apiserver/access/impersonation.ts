import type { IncomingMessage } from "node:http";
import { SYSTEM_NAMESPACE } from "../../resources/core/namespace.ts";
import { AUTHENTICATED, accountNamed, accountOf, controllers, type Identity } from "../../runtime/identities.ts";
import { badRequest } from "../refusals.ts";
import type { ObjectAction } from "./rules.ts";

export const signedIn = ({ user, groups }: Identity): Identity => ({
  user,
  groups: groups.includes(AUTHENTICATED) ? groups : [...groups, AUTHENTICATED],
});

/** Whom `kubectl --as` wants to act as, and the rights that this takes. */
export function impersonation(incoming: IncomingMessage): { identity: Identity; needs: ObjectAction[] } | undefined {
  if (!incoming.headers["impersonate-user"] && !incoming.headers["impersonate-group"]) return undefined;
  const { "impersonate-user": [user] = [], "impersonate-group": groups = [] } = incoming.headersDistinct;
  if (!user) throw badRequest("a group can be impersonated only together with a user; add --as");
  const account = accountNamed(user);
  const need = { verb: "impersonate", group: "" };
  return {
    identity: account && groups.length === 0 ? accountOf(account.namespace, account.name) : { user, groups },
    needs: [
      account ? { ...need, resource: "serviceaccounts", ...account } : { ...need, resource: "users", name: user },
      ...groups.map((name) => ({ ...need, resource: "groups", name })),
    ],
  };
}

/**
 * The controllers act as an account for its GitSyncs. Those of a tenant count as one caller, so that a repository is no
 * way around the limits, and a large sync does not use up the allowance of the tenant's own programs.
 */
export function syncsBehind({ user }: Identity, incoming: IncomingMessage): Identity | undefined {
  const account = user === controllers.user && accountNamed(impersonation(incoming)?.identity.user ?? "");
  if (!account || account.namespace === SYSTEM_NAMESPACE) return undefined;
  return { user: `system:gitsyncs:${account.namespace}`, groups: [] };
}
