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
