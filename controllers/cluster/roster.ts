import type { Coordinator } from "../../resources/cluster.ts";
import { isDeleting } from "../../resources/definition/metadata.ts";
import type { Node } from "../../resources/node.ts";
import { etcdPeerUrl } from "../../runtime/coordinator-ports.ts";

export interface Seat {
  id: string;
  peerUrl: string;
  /** A learner takes the log, and has no vote yet. */
  voting: boolean;
  reachable: boolean;
}

/** The members of the coordinators' own etcd. */
export interface Roster {
  seats(): Promise<Seat[]>;
  /** False while the learner is still behind. */
  promote(id: string): Promise<boolean>;
  remove(id: string): Promise<void>;
}

const stateOf = (seat: Seat | undefined): Coordinator["etcd"] =>
  !seat?.voting ? "Joining" : seat.reachable ? "Voting" : "Unreachable";

/** The coordinators among the nodes, by name, each with its seat. An external etcd has no `seats`. */
export function seated(nodes: Node[], seats: Seat[] | undefined) {
  const coordinators = nodes.flatMap((node) => {
    const { address, port } = node.status.member ?? {};
    return address && port ? [{ name: node.metadata.name, address, port, leaving: isDeleting(node) }] : [];
  });
  return coordinators
    .map((coordinator) => {
      // A single node may have moved since etcd recorded its address.
      const seat =
        coordinators.length === 1 && seats?.length === 1
          ? seats[0]
          : seats?.find(({ peerUrl }) => peerUrl === etcdPeerUrl(coordinator));
      return { ...coordinator, seat, etcd: seats && stateOf(seat) };
    })
    .sort((a, b) => a.name.localeCompare(b.name));
}
