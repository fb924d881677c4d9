/** Only those of the URL's protocol are used. */
export interface Credentials {
  /** HTTPS. The default user is "git", which most servers accept with a token. */
  username?: string | undefined;
  token?: string | undefined;
  /** HTTPS: the certificates, in PEM, to trust instead of the machine's. */
  ca?: string | undefined;
  /** SSH: a key without a passphrase. */
  privateKey?: string | undefined;
  /** SSH: the server's keys, as lines of known_hosts or as bare public keys. */
  knownHosts?: string | undefined;
}

export interface Repository {
  url: string;
  /** A branch, a tag, a full name such as refs/heads/main, or a commit. "HEAD" is the default branch. */
  ref: string;
  credentials?: Credentials | undefined;
  /** Where given, one of these must have signed the commit. Each text holds SSH public keys or armoured GPG ones. */
  signers?: string[] | undefined;
  /** Whether the URL may be a path on this machine. */
  mayBeLocal: boolean;
  /** Left out, any host may be named. */
  allowedHosts?: readonly string[] | undefined;
}

/** The message holds no credential, and is fit for a status. */
export class SourceError extends Error {
  readonly reason: "UrlRefused" | "BadCredentials" | "FetchFailed" | "RefNotFound" | "NotSigned" | "TooLarge";

  constructor(reason: SourceError["reason"], message: string) {
    super(message);
    this.reason = reason;
  }
}

/** docs/repositories.md states these. */
export const sourceLimits = { bytes: 256 * 2 ** 20, files: 50_000, memory: 2 ** 30, seconds: 120 };
