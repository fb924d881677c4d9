import { Client } from "../runtime/client.ts";
import { type Clock, systemClock } from "../runtime/clock.ts";
import { loadKubeconfig } from "../runtime/kubeconfig.ts";
import type { Connection } from "../runtime/transport.ts";

/** The cluster and namespace that a command works on. */
export interface Session {
  client: Client;
  connection: Connection;
  namespace: string;
  clock: Clock;
}

export async function openSession(flags: { kubeconfig?: string; context?: string; namespace?: string }) {
  const connection = await loadKubeconfig({ path: flags.kubeconfig, context: flags.context });
  const namespace = flags.namespace || connection.namespace;
  return { client: new Client(connection), connection, namespace, clock: systemClock } satisfies Session;
}
