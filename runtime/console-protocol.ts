// What the web console, `kubectl skerry ui` and the API server say to each other, besides the Kubernetes API.

/** POST signs in, GET says who that is, and DELETE signs out. */
export const SESSION_PATH = "/console/session";
/** POST gives a code that signs a browser in once, as the caller. */
export const LINK_PATH = "/console/link";
/** GET gives the OIDC provider to sign in at, if there is one. */
export const PROVIDER_PATH = "/console/provider";

/** A session counts only with its key, which a request carries in this header. */
export const KEY_HEADER = "skerry-session-key";
/** A browser's WebSocket can have no header, so it offers a subprotocol of this and the key. */
export const KEY_PROTOCOL = "skerry.session-key.";

export type SignIn = { token: string } | { link: string } | { code: string; verifier: string; nonce: string };

export interface Link {
  code: string;
  expires: string;
}

export interface SignedIn {
  user: string;
  groups: string[];
  /** Those in which a RoleBinding names the user, who may have no right to list namespaces. */
  namespaces: string[];
}

export interface SignInProvider {
  issuer: string;
  /** Lacks only what the browser makes up: state, nonce and code challenge. */
  authorizationUrl: string;
}
