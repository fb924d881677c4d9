import type { GitSync } from "../../resources/git-sync.ts";
import type { Client } from "../../runtime/client.ts";
import { accountOf } from "../../runtime/identities.ts";
import { patientClient } from "../../runtime/patient-client.ts";
import type { Context } from "../../runtime/reconciler.ts";

type Leader = Pick<Context, "clock" | "signal"> & { mirror: { client: Client } };

/** A client with the rights of a sync's ServiceAccount alone. It calls through the leader's, and so names its Lease. */
export function actingFor({ metadata, spec }: GitSync, { mirror, clock, signal }: Leader): Client {
  const { user } = accountOf(metadata.namespace ?? "", spec.serviceAccountName);
  return patientClient(mirror.client, clock, { user, signal });
}
