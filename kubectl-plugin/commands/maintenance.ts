import { CLUSTER_NAME, Cluster } from "../../resources/cluster.ts";
import { IN_MAINTENANCE } from "../../resources/health.ts";
import { seconds } from "../../runtime/clock.ts";
import { waitFor } from "../../runtime/wait.ts";
import { type DataFormat, printData } from "../output.ts";
import type { Session } from "../session.ts";

const CLUSTER = { name: CLUSTER_NAME };

export async function run(
  { client, clock }: Session,
  mode: "on" | "off" | undefined,
  { output }: { output?: DataFormat },
): Promise<void> {
  const say = (maintenance: boolean, on: string, off: string) =>
    output ? printData({ maintenance }, output) : console.log(maintenance ? on : off);
  if (!mode) return say((await client.get(Cluster, CLUSTER)).spec.maintenance ?? false, "on", "off");
  const { metadata } = await client.patch(Cluster, CLUSTER, { spec: { maintenance: mode === "on" || null } });
  // The next thing that its user does may be to pull a plug.
  const seen = ({ status }: Cluster) => status.observedGeneration >= metadata.generation;
  await waitFor(client, Cluster, CLUSTER, seen, { timeout: seconds(30), clock }).catch(() => {
    throw new Error("the change is stored, but the primary has not taken it up in 30 s. See: kubectl get cluster");
  });
  say(mode === "on", IN_MAINTENANCE, "maintenance mode is off");
}
