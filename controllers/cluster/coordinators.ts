import { CLUSTER_NAME, Cluster, type Coordinator } from "../../resources/cluster.ts";
import { Node } from "../../resources/node.ts";
import { seconds } from "../../runtime/clock.ts";
import { etcdPeerUrl } from "../../runtime/coordinator-ports.ts";
import { reconciler, watch } from "../../runtime/reconciler.ts";
import type { Roster, Seat } from "./roster.ts";

const stateOf = (seat: Seat | undefined): Coordinator["etcd"] =>
  !seat?.voting ? "Joining" : seat.reachable ? "Voting" : "Unreachable";

/** Tells who the coordinators are, and gives a new one its vote once it has caught up. */
export function coordinators(primary: string, roster: Roster | undefined) {
  return reconciler({
    name: "coordinators",
    for: Cluster,
    watches: [
      watch(
        Node,
        ({ spec }) => (spec.role === "Coordinator" ? [{ name: CLUSTER_NAME }] : []),
        (current, previous) => JSON.stringify(current?.status.member) !== JSON.stringify(previous?.status.member),
      ),
    ],
    async reconcile(_cluster, { mirror }) {
      const seats = (await roster?.seats()) ?? [];
      for (const seat of seats)
        if (!seat.voting && seat.reachable) seat.voting = (await roster?.promote(seat.id)) === true;
      const listed = mirror
        .all(Node)
        .flatMap(({ metadata: { name }, spec, status: { member } }): Coordinator[] => {
          if (spec.role !== "Coordinator" || !member?.port) return [];
          const api = { address: member.address, port: member.port };
          const seat =
            seats.length === 1 && name === primary
              ? seats[0]
              : seats.find(({ peerUrl }) => peerUrl === etcdPeerUrl(api));
          return [{ name, ...api, etcd: roster && stateOf(seat) }];
        })
        .sort((a, b) => a.name.localeCompare(b.name));
      const joining = listed.some(({ etcd }) => etcd === "Joining");
      return {
        status: { primary, coordinators: listed },
        again: listed.length > 1 ? (joining ? 250 : seconds(2)) : undefined,
      };
    },
  });
}
