import { isDeepStrictEqual } from "node:util";
import { amounts, byName, nameLists } from "./amounts.ts";
import {
  choice,
  duration,
  flag,
  formatted,
  group,
  integer,
  labels,
  list,
  optional,
  text,
  time,
} from "./definition/fields.ts";
import { defineSkerryKind, forbidden, invalid, type ObjectOf, statusColumn } from "./definition/kind.ts";
import { backingOf } from "./provider.ts";
import { amountsIn } from "./values/amount.ts";
import { secondsOf } from "./values/duration.ts";

const STATES = ["Held", "Committed", "Released"] as const;

const share = group("What it has of one provider.", {
  from: text("The part of the type."),
  provider: text("The Provider."),
  amounts: optional(amounts("What is counted.")),
  names: optional(nameLists("What is named.")),
});

export const Allocation = defineSkerryKind({
  kind: "Allocation",
  plural: "allocations",
  shortNames: ["alloc"],
  description: "A claim on Providers for one or more things of an AllocationType. Deleting it releases them.",
  namespaced: true,
  spec: {
    type: formatted("label", "Its AllocationType."),
    displayName: optional(formatted("prose", "A name for people, which the ledger keeps.", { maxLength: 200 })),
    amounts: optional(amounts("For each instance, by resource. A named resource that is left out counts as 1.")),
    instances: integer("How many are placed, all or none. Lowering it releases the last.", {
      minimum: 1,
      maximum: 100,
      default: 1,
    }),
    location: optional(formatted("subdomain", "A Provider, such as a rack, below which the first part must lie.")),
    attributes: optional(byName("Labels that providers must have, by their type.", labels("Labels."))),
    strategy: choice(
      "Which of the providers that fit it gets.",
      ["MostFree", "LeastUsed", "FewestAllocations", "Pack", "Random", "BiggestOutlier"],
      { default: "MostFree" },
    ),
    state: choice("Held expires unless it is Committed in time. Released is final.", STATES, { default: "Held" }),
    holdFor: duration("How long it stays Held, from when it is placed.", { default: "15m" }),
    candidates: optional(integer("How many other placements the status is to list.", { maximum: 20 })),
    providers: optional(
      list("For administrators: only these, for the parts of their types.", formatted("subdomain", "A Provider."), {
        minItems: 1,
        maxItems: 100,
      }),
    ),
    force: optional(flag("For administrators: goes past capacity and N+1 where it does not fit otherwise.")),
  },
  status: {
    phase: choice("Where it is.", ["Pending", ...STATES, "Expired"], { default: "Pending" }),
    placedAt: optional(time("When it was first placed.")),
    expiresAt: optional(time("When the hold ends.")),
    amounts: optional(amounts("The spec.amounts that it was last granted.")),
    instances: optional(
      list("What it holds. There are no other books.", group("An instance.", { parts: list("Its parts.", share) })),
    ),
    candidates: optional(
      list(
        "Where else an instance would have fitted, the best first, when it was last placed or edited.",
        group("A placement.", { providers: list("One for each part.", text("A Provider.")) }),
      ),
    ),
  },
  columns: [
    { name: "Phase", value: ({ status }) => status.phase },
    statusColumn,
    { name: "Type", value: ({ spec }) => spec.type },
    { name: "Instances", value: ({ spec, status }) => `${status.instances?.length ?? 0}/${spec.instances}` },
    { name: "Expires", value: ({ status }) => status.expiresAt },
    { name: "Display name", wide: true, value: ({ spec }) => spec.displayName },
  ],
  selectableFields: ["spec.type", "status.phase"],
  validate: ({ spec }) => (secondsOf(spec.holdFor) > 0 ? [] : [invalid("spec.holdFor", "must be at least 1s")]),
  validateUpdate({ spec }, { spec: before, status }) {
    const refuse = (why: string) => [forbidden("spec.state", why)];
    if (spec.state !== before.state && spec.state !== "Released") {
      if (before.state === "Released") return refuse("it has been released; make a new Allocation");
      if (status.phase === "Expired") return refuse("its hold has expired; make a new Allocation");
      if (spec.state === "Held") return refuse("it has been committed; leave it Committed, or set it to Released");
    }
    return (["type", "location", "attributes"] as const)
      .filter((field) => status.placedAt && !isDeepStrictEqual(spec[field], before[field]))
      .map((field) => forbidden(`spec.${field}`, "cannot change once it is placed; make a new Allocation"));
  },
});
export type Allocation = ObjectOf<typeof Allocation>;
export type Instance = NonNullable<Allocation["status"]["instances"]>[number];
export type Share = Instance["parts"][number];

export const sharesOf = ({ status }: Allocation): Share[] => status.instances?.flatMap(({ parts }) => parts) ?? [];

/** Whether it has what it asks for. */
export const isSatisfied = ({ spec, status }: Allocation): boolean =>
  status.instances?.length === spec.instances && isDeepStrictEqual(status.amounts, spec.amounts);

/** Whether it has ended, and never holds anything again. */
export const isOver = ({ spec, status }: Allocation): boolean =>
  spec.state === "Released" || status.phase === "Expired";

/** What is taken from a node, or from a pool: from a Local one on that node. Memory and space are bytes. */
export interface Draw {
  node?: string;
  pool?: string;
  cpus?: number;
  memory?: number;
  space?: number;
}

/** What these shares take from Nodes and Pools, and so from VMs. One draw for each provider. */
export function drawsIn(shares: Share[]): Draw[] {
  const draws = new Map<string, Draw>();
  for (const { provider, amounts } of shares) {
    const backing = backingOf(provider);
    if (!backing) continue;
    const taken = amountsIn(amounts);
    const draw: Draw = draws.get(provider) ?? backing;
    const add = (field: "cpus" | "memory" | "space", resource: string) => {
      draw[field] = (draw[field] ?? 0) + (taken.get(resource)?.value ?? 0);
    };
    if (backing.pool) add("space", "storage");
    else {
      add("cpus", "cpu");
      add("memory", "memory");
    }
    draws.set(provider, draw);
  }
  return [...draws.values()];
}

export const drawsOf = (allocation: Allocation): Draw[] => drawsIn(sharesOf(allocation));
