import type { IncomingMessage } from "node:http";
import { AUTHENTICATED, accountNamed, accountOf, type Identity } from "../../runtime/identities.ts";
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
