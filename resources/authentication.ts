/** The part of the Cluster's spec that says how users sign in. */
export const authentication = {};
