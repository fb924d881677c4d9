import type { Socket } from "node:net";
import type { Readable } from "node:stream";

/** A request from another node's agent, for `/PLURAL/UID/WHAT`. */
export interface PeerCall {
  /** The node that its certificate names. */
  node: string;
  uid: string;
  query: URLSearchParams;
  body: Readable;
}

/** What agents ask of each other, by method, plural and last step. Each decides for itself whom it answers. */
export interface PeerRoutes {
  /** A stream is sent as it is, anything else as JSON. */
  requests: Record<string, (call: PeerCall) => Promise<object>>;
  /** Resolves to the socket that the caller is joined to. */
  tunnels: Record<string, (call: PeerCall) => Promise<Socket>>;
}
