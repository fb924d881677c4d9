// What goes over a Sandbox's `ssh` subresource.
import { type Static, Type } from "@sinclair/typebox";

export const DEFAULT_SSH_SECONDS = 3600;
export const LONGEST_SSH_SECONDS = 86_400;

export const SshRequest = Type.Object(
  {
    /** As in a .pub file. */
    publicKey: Type.String({ maxLength: 8192 }),
    /** For how long the key can open connections. */
    expirationSeconds: Type.Optional(Type.Integer({ minimum: 1, maximum: LONGEST_SSH_SECONDS })),
  },
  { additionalProperties: false },
);
export type SshRequest = Static<typeof SshRequest>;

/** The gateway is on the API's own address and port. */
export interface SshAccess {
  /** The name to sign in with. It is no secret, and works only with the key. */
  user: string;
  /** The gateway's public key. */
  hostKey: string;
  expirationTimestamp: string;
}
