import { type Fact, type Facts, readFacts } from "./facts.ts";

export type Grouping = "location" | "type" | "owner" | "allocation";

export interface Question {
  by: Grouping;
  /** Only this provider and what is below it. */
  location?: string | undefined;
  /** These two narrow the use, and leave the capacity whole. */
  type?: string | undefined;
  owner?: string | undefined;
}

export interface Row {
  /** By the names in `GROUP_FIELDS`. */
  group: Record<string, string>;
  resource: string;
  unit: string;
  used: number;
  /** Of the row's location, or else of all that was asked about. */
  capacity: number;
}

export const GROUP_FIELDS: Record<Grouping, string[]> = {
  location: ["location", "providerType", "parent"],
  type: ["type"],
  owner: ["owner"],
  allocation: ["owner", "allocation", "displayName", "type"],
};

type Place = Extract<Fact, { fact: "place" }>;

/** A location counts all that is below it. Throws for a location that did not exist. */
export function report(facts: Facts, { by, location, type, owner }: Question): Row[] {
  const all = [...readFacts(facts)];
  const places = new Map(all.flatMap((one) => (one.fact === "place" ? [[one.provider, one] as const] : [])));
  if (location && !places.has(location)) throw new RangeError(`there was no Provider ${location} at that time`);

  /** Upwards, and no further than the location. Undefined where it is not in that. */
  function pathOf(provider: string): Place[] | undefined {
    const path: Place[] = [];
    let at: Place | undefined = places.get(provider) ?? { fact: "place", provider, type: "", parent: "" };
    for (; at && !path.includes(at); at = places.get(at.parent)) {
      path.push(at);
      if (at.provider === location) return path;
    }
    return location ? undefined : path;
  }

  const rows = new Map<string, Row>();
  const capacities = new Map<string, number>();
  for (const one of all) {
    const path = one.fact !== "place" && pathOf(one.provider);
    if (!path) continue;
    const { resource, unit, value } = one;
    const add = (order: string[], group: Row["group"]) => {
      // A space sorts before all that a name can have, so a provider's rows come right before those below it.
      const key = `${order.join(" ")}  ${resource} ${unit}`;
      const row = rows.get(key) ?? { group, resource, unit, used: 0, capacity: 0 };
      row[one.fact === "use" ? "used" : "capacity"] += value;
      rows.set(key, row);
    };
    if (one.fact === "use" && ((type && one.type !== type) || (owner && one.owner !== owner))) continue;
    if (by === "location") {
      for (const [index, { provider, type: providerType, parent }] of path.entries()) {
        const order = path.slice(index).map((place) => place.provider);
        add(order.reverse(), { location: provider, providerType, parent });
      }
    } else if (one.fact === "use") {
      const group = GROUP_FIELDS[by].map((field): [string, string] => [field, Reflect.get(one, field) ?? ""]);
      add(
        group.map(([, text]) => text || "-"),
        Object.fromEntries(group),
      );
    } else capacities.set(`${resource} ${unit}`, (capacities.get(`${resource} ${unit}`) ?? 0) + value);
  }
  return [...rows]
    .sort(([a], [b]) => (a < b ? -1 : 1))
    .map(([, row]) => ({ ...row, capacity: capacities.get(`${row.resource} ${row.unit}`) ?? row.capacity }));
}
