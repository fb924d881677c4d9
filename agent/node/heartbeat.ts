import { text } from "node:stream/consumers";
import { Lease } from "../../resources/core/lease.ts";
import { SYSTEM_NAMESPACE } from "../../resources/core/namespace.ts";
import { heartbeatLease } from "../../resources/node.ts";
import { isApiError } from "../../runtime/api-error.ts";
import { type Client, pathOf } from "../../runtime/client.ts";
import { type Clock, seconds, sleep } from "../../runtime/clock.ts";
import { messageOf } from "../../runtime/errors.ts";
import { microTime } from "../../runtime/leader-election.ts";
import type { Log } from "../../runtime/log.ts";

const INTERVAL = seconds(3);
/** After a short outage TCP waits ever longer to send again, and would let the node pass for silent. A new try does not. */
const PATIENCE = seconds(5);

/** Renews the node's Lease until `signal` aborts. It waits on nothing but the API, so a hung libvirt cannot stop it. */
export async function beat(world: { nodeName: string; client: Client; clock: Clock; log: Log; signal: AbortSignal }) {
  const { nodeName, client, clock, log, signal } = world;
  const metadata = { namespace: SYSTEM_NAMESPACE, name: heartbeatLease(nodeName) };
  const headers = { "content-type": "application/merge-patch+json" };
  const renewal = { method: "PATCH", path: pathOf(Lease, metadata), headers, patience: PATIENCE } as const;
  while (!signal.aborted) {
    const spec = { holderIdentity: nodeName, renewTime: microTime(clock) };
    try {
      await client.send({ ...renewal, body: { spec } }).then(text, (error) => {
        if (!isApiError(error, "NotFound")) throw error;
        return client.create(Lease, { metadata, spec });
      });
    } catch (error) {
      if (!signal.aborted) log.warn(`heartbeat failed: ${messageOf(error)}`);
    }
    await sleep(clock, INTERVAL, signal);
  }
}
