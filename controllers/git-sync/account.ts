import type { GitSync } from "../../resources/git-sync.ts";
import { ApiError } from "../../runtime/api-error.ts";
import { Client } from "../../runtime/client.ts";
import { seconds, sleep } from "../../runtime/clock.ts";
import { accountOf } from "../../runtime/identities.ts";
import type { Context } from "../../runtime/reconciler.ts";

type Leader = Pick<Context, "clock" | "signal"> & { mirror: { client: Client } };

/** A client with the rights of a sync's ServiceAccount alone. It calls through the leader's, and so names its Lease. */
export function actingFor({ metadata, spec }: GitSync, { mirror, clock, signal }: Leader): Client {
  const mask = { "impersonate-user": accountOf(metadata.namespace ?? "", spec.serviceAccountName).user };
  return new Client({
    async send(request) {
      for (;;) {
        signal.throwIfAborted();
        try {
          return await mirror.client.send({ ...request, headers: { ...request.headers, ...mask } });
        } catch (error) {
          if (!(error instanceof ApiError) || error.code !== 429) throw error;
          await sleep(clock, seconds(error.details?.retryAfterSeconds ?? 1), signal);
        }
      }
    },
    close() {},
  });
}
