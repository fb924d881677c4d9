import { DataDir } from "../../cmd/data-dir.ts";
import { tlsPaths } from "../../cmd/pki/store.ts";
import { inNode } from "../../lab/exec.ts";
import { type Lab, NODE_DATA } from "../../lab/lab.ts";
import { waitOut } from "../../lab/wait.ts";
import { CLUSTER_NAME, Cluster, primaryLease } from "../../resources/cluster.ts";
import type { Client } from "../../runtime/client.ts";
import { minutes } from "../../runtime/clock.ts";
import { messageOf } from "../../runtime/errors.ts";
import { askToHandOver } from "../../runtime/leader-election.ts";
import { succeed } from "./command.ts";

const FIRST = "n1";

async function etcdctl(lab: Lab, node: string, ...args: string[]): Promise<string> {
  const { etcdPort } = await new DataDir((await lab.node(node)).data).settings();
  const { ca, cert, key } = tlsPaths(`${NODE_DATA}/pki`, "etcd-client");
  const access = [`--endpoints=localhost:${etcdPort}`, `--cacert=${ca}`, `--cert=${cert}`, `--key=${key}`];
  return succeed(await inNode(lab, node, ["etcdctl", ...access, ...args]));
}

async function etcdObstacle(lab: Lab): Promise<string | undefined> {
  const standingOf = async (node: string) => {
    const [, id, , , leads] = (await etcdctl(lab, node, "endpoint", "status")).split(", ");
    return { node, id: `${id}`, leads: leads === "true" };
  };
  const members = await Promise.all((await lab.nodes()).map(({ name }) => standingOf(name)));
  const leader = members.find(({ leads }) => leads)?.node;
  if (leader === FIRST) return undefined;
  if (leader) await etcdctl(lab, leader, "move-leader", `${members[0]?.id}`);
  return `etcd is led by ${leader}`;
}

async function obstacle(lab: Lab, client: Client): Promise<string | undefined> {
  const cluster = await client.get(Cluster, { name: CLUSTER_NAME });
  const { primary, cephSetup } = cluster.status;
  if (primary !== FIRST) return askToHandOver(client, primaryLease, FIRST).then(() => `the primary is ${primary}`);
  if (cephSetup?.steward !== FIRST) {
    const status = { ...cluster.status, cephSetup: { ...cephSetup, steward: FIRST } };
    return client.updateStatus(Cluster, { ...cluster, status }).then(() => `the steward is ${cephSetup?.steward}`);
  }
  const { quorum_names, pgmap, osdmap } = JSON.parse(
    await succeed(await inNode(lab, FIRST, ["ceph", "-f", "json", "status"])),
  );
  const whole = quorum_names.length === (await lab.nodes()).length && osdmap.num_up_osds === osdmap.num_osds;
  if (!whole || pgmap.pgs_by_state.some(({ state_name }: { state_name: string }) => !/^active\+clean/.test(state_name)))
    return `Ceph is not whole: ${JSON.stringify(pgmap.pgs_by_state)}`;
  return etcdObstacle(lab);
}

/** Resolves once Ceph is whole, and n1 is the primary, the steward and etcd's leader. Its monitor leads by its rank. */
export const leadFromFirst = (lab: Lab, client: Client): Promise<void> =>
  waitOut(minutes(3), () => obstacle(lab, client).catch(messageOf));
