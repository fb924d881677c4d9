import { CLUSTER_NAME, Cluster } from "../../resources/cluster.ts";
import { type Fault, FULL_SCORE, type Health } from "../../resources/health.ts";
import { Node } from "../../resources/node.ts";
import { printMaintenance } from "../maintenance.ts";
import { type DataFormat, printData } from "../output.ts";
import type { Session } from "../session.ts";
import { printTable } from "../table.ts";

export async function run(
  { client }: Session,
  name: string | undefined,
  flags: { output?: DataFormat; selector?: string },
): Promise<void> {
  if (name && flags.selector) throw new Error("give a node or -l, not both");
  const cluster = await client.get(Cluster, { name: CLUSTER_NAME });
  const nodes =
    name === undefined
      ? (await client.list(Node, { labelSelector: flags.selector })).items
      : [await client.get(Node, { name })];
  if (flags.output) {
    const { maintenance = false, acknowledgements = [] } = cluster.spec;
    const each = nodes.map(({ metadata, status }) => ({ name: metadata.name, ...status.health }));
    return printData({ maintenance, ...cluster.status.health, acknowledgements, nodes: each }, flags.output);
  }
  printMaintenance(cluster);
  if (name === undefined) return printCluster(cluster.status.health, nodes);
  const health = nodes[0]?.status.health;
  printHealth(name, health);
  printSection(
    ["CHECK", "RESULT", "MESSAGE"],
    (health?.checks ?? []).map((check) => [check.name, check.result, check.message]),
  );
}

function printSection(head: string[], rows: (string | number)[][]): void {
  if (rows.length === 0) return;
  console.log();
  printTable([head, ...rows]);
}

const noted = ({ name, acknowledged }: Fault) => (acknowledged ? `${name} (acknowledged)` : name);

function printHealth(subject: string, health: Health | undefined): void {
  console.log(`${subject}: ${health ? `${health.score} of ${FULL_SCORE}` : "not scored yet"}`);
  printSection(
    ["FAULT", "POINTS", "FIRST SEEN", "LAST SEEN", "MESSAGE"],
    (health?.faults ?? []).map((one) => [noted(one), one.points, one.firstSeen, one.lastSeen, one.message]),
  );
  printSection(
    ["PAST FAULT", "FIRST SEEN", "LAST SEEN", "MESSAGE"],
    (health?.pastFaults ?? []).map((one) => [one.name, one.firstSeen, one.lastSeen, one.message]),
  );
}

function printCluster(health: Health | undefined, nodes: Node[]): void {
  printHealth("Cluster", health);
  const worstFirst = nodes.toSorted((a, b) => (a.status.health?.score ?? 0) - (b.status.health?.score ?? 0));
  const listed = (names: string[] = []) => names.join(", ") || "-";
  printSection(
    ["NODE", "SCORE", "FAULTS", "UNKNOWN CHECKS"],
    worstFirst.map(({ metadata, status: { health } }) => [
      metadata.name,
      health?.score ?? "-",
      listed(health?.faults.map(noted)),
      listed(health?.checks.filter(({ result }) => result === "Unknown").map(({ name }) => name)),
    ]),
  );
}
