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

/** Every caller that has proved who it is. */
export const AUTHENTICATED = "system:authenticated";

const ACCOUNT_PREFIX = "system:serviceaccount:";

export const accountOf = (namespace: string, name: string): Identity => ({
  user: `${ACCOUNT_PREFIX}${namespace}:${name}`,
  groups: ["system:serviceaccounts", `system:serviceaccounts:${namespace}`],
});

/** The ServiceAccount that a user name stands for, if it does. */
export function accountNamed(user: string): { namespace: string; name: string } | undefined {
  const [namespace, name] = user.startsWith(ACCOUNT_PREFIX) ? user.slice(ACCOUNT_PREFIX.length).split(":") : [];
  return namespace && name ? { namespace, name } : undefined;
}

/** The node whose agent this is, if it is one. */
export const nodeOf = ({ user, groups }: Identity): string | undefined =>
  (groups.includes(NODES) && user.startsWith(NODE_USER_PREFIX) && user.slice(NODE_USER_PREFIX.length)) || undefined;

/** Whether this caller may do everything, whatever the roles say. */
export const isTrusted = (caller: Identity): boolean => caller === apiServer || caller.groups.includes(ADMINISTRATORS);
