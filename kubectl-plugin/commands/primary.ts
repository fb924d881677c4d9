import { CLUSTER_NAME, Cluster, primaryLease } from "../../resources/cluster.ts";
import { minutes } from "../../runtime/clock.ts";
import { askToHandOver } from "../../runtime/leader-election.ts";
import { waitFor } from "../../runtime/wait.ts";
import { type DataFormat, printData } from "../output.ts";
import type { Session } from "../session.ts";

const CLUSTER = { name: CLUSTER_NAME };

export async function run(
  { client }: Session,
  node: string | undefined,
  { output }: { output?: DataFormat },
): Promise<void> {
  const { primary, coordinators = [] } = (await client.get(Cluster, CLUSTER)).status;
  if (!primary) throw new Error("no coordinator has been elected yet; try again");
  if (node === undefined) return output ? printData({ primary }, output) : console.log(primary);

  const successor = coordinators.find(({ name }) => name === node);
  if (!successor)
    throw new Error(`${node} is no coordinator. Those are: ${coordinators.map(({ name }) => name).join(", ")}`);
  if (successor.etcd && successor.etcd !== "Voting") {
    throw new Error(`${node} cannot be the primary while its etcd is ${successor.etcd}; check Skerry on ${node}`);
  }
  await askToHandOver(client, primaryLease, node);
  await waitFor(client, Cluster, CLUSTER, ({ status }) => status.primary === node, { timeout: minutes(0.5) }).catch(
    () => {
      throw new Error(`${node} has not taken over in 30 s; check Skerry on ${node}. See: kubectl get cluster`);
    },
  );
  if (output) printData({ primary: node }, output);
  else console.log(`${node} is the primary`);
}
