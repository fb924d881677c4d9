import { Lease } from "../../resources/core/lease.ts";
import { SYSTEM_NAMESPACE } from "../../resources/core/namespace.ts";
import { heartbeatLease } from "../../resources/node.ts";
import { isApiError } from "../../runtime/api-error.ts";
import type { Client } from "../../runtime/client.ts";
import { type Clock, seconds, sleep } from "../../runtime/clock.ts";
import { messageOf } from "../../runtime/errors.ts";
import { microTime } from "../../runtime/leader-election.ts";
import type { Log } from "../../runtime/log.ts";

const INTERVAL = seconds(3);

/** Renews the node's Lease until `signal` aborts. It waits on nothing but the API, so a hung libvirt cannot stop it. */
export async function beat(world: { nodeName: string; client: Client; clock: Clock; log: Log; signal: AbortSignal }) {
  const { nodeName, client, clock, log, signal } = world;
  const metadata = { namespace: SYSTEM_NAMESPACE, name: heartbeatLease(nodeName) };
  while (!signal.aborted) {
    const spec = { holderIdentity: nodeName, renewTime: microTime(clock) };
    try {
      await client.patch(Lease, metadata, { spec }).catch((error) => {
        if (!isApiError(error, "NotFound")) throw error;
        return client.create(Lease, { metadata, spec });
      });
    } catch (error) {
      if (!signal.aborted) log.warn(`heartbeat failed: ${messageOf(error)}`);
    }
    await sleep(clock, INTERVAL, signal);
  }
}
