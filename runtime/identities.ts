/** A certificate's common name is its user and its organizations are its groups, as in Kubernetes. */
export interface Identity {
  user: string;
  groups: string[];
}

export const ADMINISTRATORS = "system:masters";
export const NODES = "system:nodes";
export const NODE_USER_PREFIX = "system:node:";

export const administrator: Identity = { user: "admin", groups: [ADMINISTRATORS] };
export const controllers: Identity = { user: "system:controllers", groups: [ADMINISTRATORS] };
/** The only caller that an agent's own port answers. */
export const apiServer: Identity = { user: "system:apiserver", groups: [] };
export const agentOf = (node: string): Identity => ({ user: NODE_USER_PREFIX + node, groups: [NODES] });

/** PEM text: whom to trust, and what to present. */
export interface TlsFiles {
  ca: string;
  cert: string;
  key: string;
}
