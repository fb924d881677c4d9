import { isDeepStrictEqual } from "node:util";
import { CLUSTER_NAME, Cluster } from "../../resources/cluster.ts";
import { Node } from "../../resources/node.ts";
import { seconds } from "../../runtime/clock.ts";
import type { Mirror } from "../../runtime/mirror.ts";
import { reconciler, watch } from "../../runtime/reconciler.ts";
import { type Roster, type Seat, seated } from "./roster.ts";

const standing = (node: Node | undefined) => [node?.status.member, node?.metadata.deletionTimestamp];

/** Removes a member whose Node is gone, unless the quorum may rest on it. */
async function dropStray(roster: Roster, seats: Seat[], mirror: Mirror): Promise<boolean> {
  const strayAmong = (nodes: Node[]) =>
    seats.find((seat) => !(seat.voting && seat.reachable) && !seated(nodes, seats).some((each) => each.seat === seat));
  // The mirror may not yet have the Node of a newcomer.
  const stray = strayAmong(mirror.all(Node)) && strayAmong((await mirror.client.list(Node)).items);
  if (stray) await roster.remove(stray.id);
  return stray !== undefined;
}

/** Tells who the coordinators are, and gives a new one its vote once it has caught up. */
export function coordinators(primary: string, roster: Roster | undefined) {
  return reconciler({
    name: "coordinators",
    for: Cluster,
    watches: [
      watch(
        Node,
        ({ spec }) => (spec.role === "Coordinator" ? [{ name: CLUSTER_NAME }] : []),
        (current, previous) => !isDeepStrictEqual(standing(current), standing(previous)),
      ),
    ],
    async reconcile(cluster, { mirror }) {
      // Asking a dead member takes a while, and gateways wait to learn who the primary is.
      if (cluster.status.primary !== primary) return { status: { primary }, again: 0 };
      const seats = await roster?.seats();
      if (roster && seats && (await dropStray(roster, seats, mirror))) return { again: 0 };
      const listed = seated(mirror.all(Node), seats).filter(({ leaving, seat }) => !leaving || seat);
      const learner = listed.find(({ seat, leaving }) => seat?.reachable && !seat.voting && !leaving)?.seat;
      if (learner && (await roster?.promote(learner.id))) return { again: 0 };
      const status = { coordinators: listed.map(({ name, address, port, etcd }) => ({ name, address, port, etcd })) };
      if (!seats || listed.length < 2) return { status };
      return { status, again: listed.some(({ etcd }) => etcd === "Joining") ? 500 : seconds(2) };
    },
  });
}
