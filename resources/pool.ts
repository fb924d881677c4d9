import { choice, formatted, optional, size } from "./definition/fields.ts";
import { defineSkerryKind, forbidden, type ObjectOf, statusColumn } from "./definition/kind.ts";
import { CLEANUP } from "./definition/metadata.ts";
import { namespaceSelector } from "./definition/selector.ts";

export const DEFAULT_POOL = "default";

export const Pool = defineSkerryKind({
  kind: "Pool",
  plural: "pools",
  description: "A place for Volumes. Its deletion waits until it holds none.",
  namespaced: false,
  nameRule: "label",
  finalizers: [CLEANUP],
  spec: {
    type: choice("Local is a folder on each node. Ceph is replicated, and every node can use its Volumes.", [
      "Local",
      "Ceph",
    ]),
    path: optional(formatted("folder", "An existing folder on each node. Left out: one in the node's data folder.")),
    namespaceSelector,
  },
  status: {
    capacity: optional(size("The size of its filesystems, over all nodes.")),
    available: optional(size("What is free in them.")),
  },
  columns: [
    statusColumn,
    { name: "Type", value: ({ spec }) => spec.type },
    { name: "Capacity", value: ({ status }) => status.capacity },
    { name: "Available", value: ({ status }) => status.available },
  ],
  validateUpdate: (next, previous) =>
    next.spec.path !== previous.spec.path && previous.status.capacity !== undefined
      ? [forbidden("spec.path", "cannot change once the pool is set up; make a new Pool for the new folder")]
      : [],
});
export type Pool = ObjectOf<typeof Pool>;

/** Whether its Volumes can be used from any node, and so outlive the loss of one. */
export const isShared = (pool: Pool | undefined): boolean => pool?.spec.type === "Ceph";

/** The prefix marks a pool in Ceph as Skerry's own. */
export const cephPoolName = (pool: string): string => `skerry-${pool}`;
