import { ServiceAccount } from "../../resources/core/service-account.ts";
import { grantsOf, unless } from "../grants.ts";
import type { Session } from "../session.ts";

export async function run(session: Session, user: string, options: { clusterWide?: boolean }): Promise<void> {
  const { client } = session;
  const { account, unbind } = grantsOf(session, user, options.clusterWide);
  const existed = await client.delete(ServiceAccount, account).then(() => true, unless("NotFound"));
  // Whoever revokes themselves is locked out by now.
  const unbound = await unbind().catch(existed ? unless("Unauthorized") : undefined);
  if (!existed && !unbound) {
    const { namespace } = account;
    throw new Error(`${user} has no grant in namespace ${namespace}. See: kubectl get serviceaccounts -n ${namespace}`);
  }
  console.log(`${user} is revoked: every kubeconfig and token of theirs is void`);
}
