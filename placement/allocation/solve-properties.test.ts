// The solver against a search of every assignment, on small trees. The model here shares no code with it.
import fc from "fast-check";
import { expect, test } from "vitest";
import type { Allocation, Instance } from "../../resources/allocation.ts";
import { allocation, provider, stockWith, typeWith } from "./samples.ts";
import { solve } from "./solve.ts";

const PLACES: Record<string, { type: string; parent?: string }> = {
  s1: { type: "site" },
  s2: { type: "site" },
  r1: { type: "rack", parent: "s1" },
  r2: { type: "rack", parent: "s1" },
  r3: { type: "rack", parent: "s2" },
};
const PARTS = [
  { from: "host", resources: ["cpu", "ram"] },
  { from: "filer", resources: ["disk"] },
  { from: "subnet", resources: ["address"] },
];

const maybe = <T>(some: fc.Arbitrary<T>, freq = 2) => fc.option(some, { nil: undefined, freq });
const seldom = <T>(some: fc.Arbitrary<T>) =>
  fc.oneof({ weight: 5, arbitrary: fc.constant(undefined) }, { weight: 1, arbitrary: some });
const between = (min: number, max: number) => fc.integer({ min, max });

const leaf = (parents: string[]) =>
  fc.record({
    parent: fc.constantFrom(...parents),
    sizes: fc.tuple(between(2, 8), between(2, 8)),
    ratio: seldom(fc.constantFrom(0.5, 1.5)),
    closed: seldom(fc.constant(true)),
    fast: fc.boolean(),
  });
const leaves = (parents: string[], maxLength: number) => fc.array(leaf(parents), { minLength: 2, maxLength });
const size = fc.record({ cpu: between(1, 3), ram: between(0, 3), disk: between(0, 3), address: between(1, 2) });

const scenario = fc.record({
  leaves: fc.tuple(leaves(["r1", "r2", "r3", "s1"], 4), leaves(["r1", "r2", "r3"], 3), leaves(["s1", "s2", "r1"], 2)),
  siteRatio: maybe(fc.constant(2)),
  same: fc.tuple(maybe(fc.constantFrom("rack", "site"), 4), maybe(fc.constantFrom("rack", "site", "site"))),
  steps: fc.array(
    fc.record({
      /** A slot that is taken is resized. */
      slot: fc.nat(2),
      amounts: size,
      instances: between(1, 4),
      location: seldom(fc.constantFrom("s1", "r1")),
      fast: seldom(fc.constantFrom("host", "filer")),
      strategy: fc.constantFrom("MostFree", "LeastUsed", "FewestAllocations", "Pack", "Random", "BiggestOutlier"),
    }),
    { minLength: 1, maxLength: 6 },
  ),
});
type Scenario = typeof scenario extends fc.Arbitrary<infer T> ? T : never;
type Spec = Allocation["spec"];

function modelOf({ leaves, siteRatio, same }: Scenario) {
  const byPart = PARTS.map(({ from, resources }, part) =>
    (leaves[part] ?? []).map((one, index) => {
      const above = [one.parent, PLACES[one.parent]?.parent];
      const ratio = from === "subnet" ? 1 : (one.ratio ?? (above.includes("s1") ? siteRatio : undefined) ?? 1);
      const room = resources.map((_, at) => Math.floor((one.sizes[at] ?? 0) * (at === 0 ? ratio : 1)));
      return { ...one, name: `${from}${index}`, from, resources, above, room, index };
    }),
  );
  type Leaf = (typeof byPart)[number][number];
  const all = byPart.flat();
  const inside = (one: Leaf, type: string) => one.above.find((name) => PLACES[name ?? ""]?.type === type);

  const allows = ({ location, attributes = {} }: Spec, choice: Leaf[]) =>
    choice.every((one, part) => {
      const [host = one, type] = [choice[0], same[part - 1]];
      const near = !type || (inside(host, type) !== undefined && inside(host, type) === inside(one, type));
      const located = part > 0 || !location || one.above.includes(location);
      return near && located && !one.closed && (one.fast || !attributes[one.from]);
    });

  /** Whether no provider is overbooked by these instances. */
  const fits = (placed: { spec: Spec; choice: Leaf[] }[]) =>
    all.every((one) =>
      one.resources.every((resource, at) => {
        const users = placed.filter(({ choice }) => choice.includes(one));
        return users.reduce((sum, { spec }) => sum + Number(spec.amounts?.[resource]), 0) <= (one.room[at] ?? 0);
      }),
    );

  const choices = byPart.reduce<Leaf[][]>((so, part) => so.flatMap((one) => part.map((next) => [...one, next])), [[]]);
  function canAdd(placed: Parameters<typeof fits>[0], spec: Spec, count: number, from = 0): boolean {
    if (!fits(placed)) return false;
    const next = (choice: Leaf[], at: number) =>
      at >= from && allows(spec, choice) && canAdd([...placed, { spec, choice }], spec, count - 1, at);
    return count === 0 || choices.some(next);
  }

  const providers = [
    ...Object.entries(PLACES).map(([name, spec]) => {
      const overcommit = name === "s1" && siteRatio ? { cpu: siteRatio, disk: siteRatio } : undefined;
      return provider(name, { ...spec, overcommit });
    }),
    ...all.map(({ name, from, parent, closed, resources, sizes, ratio, fast, index }) => {
      const stock =
        from === "subnet"
          ? { names: { address: [`10.0.${index}.1-10.0.${index}.${sizes[0]}`] } }
          : {
              offers: Object.fromEntries(resources.map((resource, at) => [resource, sizes[at] ?? 0])),
              overcommit: ratio ? { [resources[0] ?? ""]: ratio } : undefined,
            };
      return provider(name, { type: from, parent, closed, ...stock }, { fast: `${fast}` });
    }),
  ];
  const choiceOf = ({ parts }: Instance) => parts.flatMap((share) => all.filter(({ name }) => name === share.provider));
  return { providers, allows, fits, canAdd, choiceOf };
}

const addressesOf = ({ parts }: Instance) => parts.flatMap(({ names }) => names?.address ?? []);

test("it places and resizes just what brute force can, within every rule, and gives no name twice", () => {
  const seen = { placed: 0, resized: 0, refused: 0 };
  fc.assert(
    fc.property(scenario, fc.infiniteStream(fc.nat(999)), (given, dice) => {
      const { providers, allows, fits, canAdd, choiceOf } = modelOf(given);
      const type = typeWith(...PARTS.map((part, index) => ({ ...part, same: given.same[index - 1] })));
      const slots = new Map<number, Allocation>();
      const placedIn = (some: Allocation[]) =>
        some.flatMap(({ spec, status }) => (status.instances ?? []).map((one) => ({ spec, choice: choiceOf(one) })));

      for (const { slot, fast, location, ...asked } of given.steps) {
        const old = slots.get(slot);
        const fixed = old?.spec ?? { location, attributes: fast && { [fast]: { fast: "true" } } };
        const wanted = allocation({ ...fixed, ...asked }, old?.status.instances);
        const { spec } = wanted;
        const kept = old?.status.instances?.slice(0, spec.instances) ?? [];
        const others = [...slots.values()].filter((one) => one !== old);
        const possible = canAdd(placedIn([...others, allocation(spec, kept)]), spec, spec.instances - kept.length);

        const request = { allocation: wanted, type, namespaceLabels: {} };
        const result = solve(request, stockWith(providers, [...slots.values()]), () => dice.next().value / 1000);
        expect(Array.isArray(result), JSON.stringify(result)).toBe(possible);
        seen[!possible ? "refused" : old ? "resized" : "placed"]++;
        if (!Array.isArray(result)) continue;

        slots.set(slot, allocation(spec, result));
        expect(result.map((one) => allows(spec, choiceOf(one)))).toEqual(Array(spec.instances).fill(true));
        expect(fits(placedIn([...slots.values()]))).toBe(true);
        expect(result.slice(0, kept.length).map(choiceOf)).toEqual(kept.map(choiceOf));
        for (const [index, one] of result.entries()) {
          const [names, had] = [addressesOf(one), kept[index] ? addressesOf(kept[index]) : []];
          expect(names).toHaveLength(asked.amounts.address);
          expect(names.slice(0, had.length)).toEqual(had.slice(0, names.length));
          expect(names.filter((name) => !name.startsWith(`10.0.${choiceOf(one)[2]?.index}.`))).toEqual([]);
        }
        const names = [...slots.values()].flatMap(({ status }) => status.instances?.flatMap(addressesOf) ?? []);
        expect(new Set(names).size).toBe(names.length);
      }
    }),
    { seed: 11, numRuns: 200 },
  );
  for (const count of Object.values(seen)) expect(count).toBeGreaterThan(20);
});
