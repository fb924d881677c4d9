import { Type } from "@sinclair/typebox";
import { amounts, byName, nameLists, totals } from "./amounts.ts";
import { flag, formatted, optional } from "./definition/fields.ts";
import { defineSkerryKind, forbidden, invalid, type ObjectOf, type Problem, statusColumn } from "./definition/kind.ts";
import { CLEANUP } from "./definition/metadata.ts";
import { labelSelector } from "./definition/selector.ts";

/** What the provider of a Node or a Pool stands for. With both, it is a Local Pool's folder on that node. */
export interface Backing {
  node?: string | undefined;
  pool?: string | undefined;
}

export const providerName = ({ node, pool }: Backing): string =>
  pool ? `pool.${pool}${node ? `.${node}` : ""}` : `node.${node}`;

export function backingOf(provider: string): Backing | undefined {
  if (provider.startsWith("node.")) return { node: provider.slice("node.".length) };
  if (!provider.startsWith("pool.")) return undefined;
  const [, pool, ...node] = provider.split(".");
  return { pool, node: node.join(".") || undefined };
}

/** What Nodes and Pools offer by themselves. */
export const backedResources = ({ pool }: Backing): string[] => (pool ? ["storage"] : ["cpu", "memory"]);

interface Declared {
  metadata: { name: string };
  spec: { type?: string; parent?: string };
}

export const typeOf = ({ metadata, spec }: Declared): string =>
  spec.type ?? (backingOf(metadata.name)?.pool ? "pool" : "node");

export function parentOf({ metadata, spec }: Declared): string | undefined {
  const { node, pool } = backingOf(metadata.name) ?? {};
  return node && pool ? providerName({ node }) : spec.parent;
}

export const Provider = defineSkerryKind({
  kind: "Provider",
  plural: "providers",
  description:
    "A place in a tree, such as a site, rack, host or filer, and what it offers. " +
    "Skerry makes one for each Node and Pool. Its deletion waits until no Allocation holds anything of it.",
  namespaced: false,
  finalizers: [CLEANUP],
  spec: {
    type: optional(formatted("label", "What it is, in a word of your own. A Node's is node, and a Pool's pool.")),
    parent: optional(formatted("subdomain", "The Provider that it is in. It inherits that one's labels.")),
    offers: optional(amounts("What can be counted, by resource: 32, 256Gi or 20000 IOPS.")),
    names: optional(
      nameLists("What is given out by name, by resource: names, addresses, 10.0.0.10-10.0.0.50 or 10.0.1.0/24."),
    ),
    overcommit: optional(
      byName(
        "How many may be booked for each that is offered, by resource, here and below. Left out: the parent's.",
        Type.Number({ minimum: 0.1, maximum: 1000 }),
      ),
    ),
    closed: optional(flag("Keeps new placements off it and all below it. What is placed there stays.")),
    namespaceSelector: optional(
      labelSelector("The namespaces that may draw on it and on all below it. Left out: all. Only those named read it."),
    ),
  },
  status: {
    capacity: optional(totals("What can be booked here and below, with overcommit.")),
    used: optional(totals("What Allocations, VMs and Volumes have booked here and below.")),
  },
  columns: [
    statusColumn,
    { name: "Type", value: typeOf },
    { name: "Parent", value: parentOf },
    {
      name: "Used",
      value: ({ status: { capacity = {}, used = {} } }) =>
        Object.entries(capacity)
          .map(([resource, total]) => `${resource} ${`${used[resource] ?? "?"}`.split(" ")[0]}/${total}`)
          .join(", ") || undefined,
    },
  ],
  selectableFields: ["spec.parent"],
  validate({ metadata, spec }): Problem[] {
    const { offers = {}, names = {}, overcommit = {} } = spec;
    const backing = backingOf(metadata.name);
    const among = (field: object, resources: string[]) => resources.filter((one) => Object.hasOwn(field, one));
    const problems = [
      ...among(offers, Object.keys(names)).map((one) => invalid(`spec.names.${one}`, "is in spec.offers too")),
      ...among(overcommit, Object.keys(names)).map((one) =>
        forbidden(`spec.overcommit.${one}`, "a name is never given twice; remove this"),
      ),
    ];
    if (!backing) return spec.type ? problems : [invalid("spec.type", "is required: a word such as rack or host")];
    for (const [field, declared] of Object.entries({ offers, names })) {
      for (const one of among(declared, backedResources(backing))) {
        problems.push(forbidden(`spec.${field}.${one}`, `comes from the ${backing.pool ? "Pool" : "Node"}; remove it`));
      }
    }
    if (!backing.pool && Object.hasOwn(overcommit, "memory")) {
      problems.push(forbidden("spec.overcommit.memory", "a Node that runs out of memory kills guests; remove this"));
    }
    if (backing.pool && backing.node && spec.parent) {
      problems.push(forbidden("spec.parent", `is always its node; set that of node.${backing.node} instead`));
    }
    return problems;
  },
});
export type Provider = ObjectOf<typeof Provider>;

/** On a Provider that Skerry made for a Node or a Pool. */
export const AUTOMATIC = "skerry.dev/automatic";
