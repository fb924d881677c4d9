import type { Duration } from "../../runtime/clock.ts";
import type { Peer } from "../data-dir.ts";

export interface JoinRequest {
  token: string;
  nodeName: string;
  address: string;
  port: number;
  /** PEM text. The private key never leaves the node. */
  publicKey: string;
}

/** What a coordinator answers on its membership port, by the path of the POST. */
export interface Answers {
  /** For anyone. The caller holds it against the fingerprint in its token. */
  authority: { ca: string };
  /** For the holder of a token. */
  join: {
    cert: string;
    coordinators: Peer[];
    /** For a coordinator alone. */
    shared?: { secrets: Record<string, string>; lifetime?: Duration | undefined; externalEtcd?: string[] | undefined };
  };
  /** For a member, which proves itself by its key, so that a certificate that ran out on a shelf is no obstacle. */
  renew: { cert: string };
  /** For a coordinator whose etcd has yet to run. */
  seat: { otherPeers: string[] };
}
