import { CLUSTER_NAME, Cluster } from "../../resources/cluster.ts";
import { timestamp } from "../../resources/values/duration.ts";
import { type Duration, minutes } from "../../runtime/clock.ts";
import { apiUrl, isPrivateToMachine } from "../../runtime/coordinator-ports.ts";
import { createJoinToken, secretOf } from "../../runtime/join-token.ts";
import { type DataFormat, printData } from "../output.ts";
import type { Session } from "../session.ts";

export async function run(
  { client, connection, clock }: Session,
  options: { role: string; ttl?: Duration; output?: DataFormat },
) {
  const { ttl = minutes(15) } = options;
  if (ttl > minutes(24 * 60)) throw new Error("a token lasts 24h at most. Give a shorter --ttl.");
  if (!connection.ca) throw new Error("the kubeconfig has no certificate-authority for the token to name");
  const { primary, coordinators = [] } = (await client.get(Cluster, { name: CLUSTER_NAME })).status;
  const coordinator = coordinators.find(({ name }) => name === primary);
  // A coordinator without an agent has no Node until another joins.
  const server = coordinator ? apiUrl(coordinator) : connection.server;
  if (isPrivateToMachine(coordinator?.address ?? new URL(server).hostname)) {
    throw new Error(`no other server can reach ${server}. Start Skerry there with: skerry up --address ADDRESS`);
  }

  const role = options.role === "coordinator" ? "Coordinator" : "Hypervisor";
  const expires = clock.now() + ttl;
  const token = await createJoinToken(client, { ca: connection.ca, role, expires });
  const { namespace, name } = secretOf(token);
  if (options.output) return printData({ token, role, server, expires: timestamp(expires) }, options.output);
  console.log(token);
  console.error(`
It admits any number of ${options.role}s until ${timestamp(expires)}. On each, run:
  skerry join --dir /var/lib/skerry --server ${server} --address ITS_ADDRESS --token TOKEN
To withdraw it: kubectl delete secret -n ${namespace} ${name}`);
}
