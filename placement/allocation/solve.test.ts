import { expect, test } from "vitest";
import type { Allocation, Instance } from "../../resources/allocation.ts";
import type { Provider } from "../../resources/provider.ts";
import { allocation, provider, stockWith, typeWith } from "./samples.ts";
import { otherCandidates, solve } from "./solve.ts";
import type { SharedBooks } from "./stock.ts";

const host = (name: string, parent: string, cpu: number, more?: Provider["spec"]) =>
  provider(name, { type: "host", parent, offers: { cpu }, ...more });

const SITE = [
  provider("a", { type: "rack" }, { power: "dual" }),
  provider("b", { type: "rack" }),
  host("a1", "a", 8),
  host("a2", "a", 4),
  host("b1", "b", 16),
  provider("fa", { type: "filer", parent: "a", offers: { io: "100 IOPS" }, names: { lun: ["x", "y", "z"] } }),
  provider("fb", { type: "filer", parent: "b", offers: { io: "10 IOPS" }, names: { lun: ["w"] } }),
];
const TYPE = typeWith({ from: "host", resources: ["cpu"] }, { from: "filer", resources: ["io", "lun"], same: "rack" });

interface World {
  providers?: Provider[];
  held?: Instance[];
  others?: Allocation[];
}

function attempt(spec: Partial<Allocation["spec"]>, { providers = [], held, others = [] }: World = {}) {
  const wanted = allocation({ ...spec, amounts: { cpu: 2, io: "5 IOPS", ...spec.amounts } }, held);
  const request = { allocation: wanted, type: TYPE, namespaceLabels: { team: "red" } };
  const site = SITE.filter((one) => !providers.some(({ metadata }) => metadata.name === one.metadata.name));
  const stock = stockWith([...site, ...providers], [wanted, ...others]);
  const result = solve(request, stock, () => 0);
  const instances = Array.isArray(result) ? result : [];
  const told = Array.isArray(result)
    ? result.map(({ parts }) => parts[0]?.provider).join(" ")
    : `${result.reason}: ${result.message}`;
  return { told, instances, candidates: otherCandidates(request, instances, stock, () => 0) };
}

test.each<[string, Partial<Allocation["spec"]>, string]>([
  ["the host with the most free comes first", {}, "b1"],
  ["Pack takes the tightest fit", { strategy: "Pack" }, "a2"],
  ["FewestAllocations spreads instances", { strategy: "FewestAllocations", instances: 3 }, "b1 a1 a2"],
  ["a host is passed over when its rack's filer is full", { amounts: { io: "50 IOPS" } }, "a1"],
  ["a location confines it", { location: "a" }, "a1"],
  ["a label of the rack counts as the host's", { attributes: { host: { power: "dual" } } }, "a1"],
  ["a named filer decides the rack", { providers: ["fa"] }, "a1"],
  ["force changes nothing where it fits", { force: true, strategy: "Pack", amounts: { cpu: 6 } }, "a1"],
  ["force overbooks the host that comes closest", { force: true, strategy: "Pack", amounts: { cpu: 20 } }, "b1"],
])("%s", (_, spec, hosts) => expect(attempt(spec).told).toBe(hosts));

test.each<[Partial<Allocation["spec"]>, string]>([
  [{ amounts: { cpu: 20 } }, "NoRoom: nothing fits: a1 has 8 of cpu free, and this needs 20"],
  [{ amounts: { io: "200 IOPS" } }, "no filer in a fits (fa has 100 IOPS of io free, and this needs 200 IOPS)"],
  [{ instances: 5 }, "NoRoom: only 4 of 5 instances fit"],
  [{ instances: 5, force: true }, "fa has 0 of lun free"],
  [
    { amounts: { gpu: 1 } },
    "UnknownResource: spec.amounts.gpu: the type thing has no such resource, only cpu, io, lun",
  ],
  [{ amounts: { io: "5 MB/s" } }, "WrongUnit: spec.amounts.io has the wrong unit; give it in IOPS"],
  [{ amounts: { cpu: "4Gi" } }, "give it as a plain number"],
  [{ location: "c" }, "spec.location: there is no Provider c"],
  [{ location: "a1" }, "there is no host below a1"],
  [{ providers: ["a"] }, "spec.providers: a is a rack"],
  [{ attributes: { hots: {} } }, "spec.attributes.hots: the type thing draws only on: host, filer"],
  [{ attributes: { host: { power: "none" } } }, "a1 does not match spec.attributes.host"],
])("%j is refused with its reason", (spec, reason) => expect(attempt(spec).told).toContain(reason));

test("a closed rack takes nothing new, by force either, and what is there can still grow", () => {
  const providers = [provider("b", { type: "rack", closed: true })];
  expect(attempt({ location: "b", force: true }, { providers }).told).toContain("b1 is in b, which is closed");
  expect(attempt({ amounts: { cpu: 12 } }, { providers, held: attempt({}).instances }).told).toBe("b1");
});

test("a namespace gets nothing below a provider that is closed to it, and is not told of it", () => {
  const providers = [provider("b", { type: "rack", namespaceSelector: { matchLabels: { team: "blue" } } })];
  const { told } = attempt({ amounts: { cpu: 12 } }, { providers });
  expect(told).toContain("NoRoom");
  expect(told).not.toContain("b1");
});

test("what is on an overbooked provider can shrink, and cannot grow", () => {
  const world = { held: attempt({ amounts: { cpu: 12 } }).instances, providers: [host("b1", "b", 4)] };
  expect(attempt({ amounts: { cpu: 10 } }, world).told).toBe("b1");
  expect(attempt({ amounts: { cpu: 13 } }, world).told).toContain("NoRoom");
});

test("a name that has moved to another provider is still taken", () => {
  const others = [allocation({}, attempt({}).instances)];
  const providers = [
    provider("fa", { type: "filer", parent: "a", offers: { io: "100 IOPS" }, names: { lun: ["w", "x"] } }),
    provider("fb", { type: "filer", parent: "b" }),
  ];
  expect(attempt({}, { providers, others }).instances[0]?.parts[1]?.names).toEqual({ lun: ["x"] });
});

test("the other candidates come best first, and no more than were asked for", () => {
  expect(attempt({ candidates: 5 }).candidates).toEqual([{ providers: ["a1", "fa"] }, { providers: ["a2", "fa"] }]);
  expect(attempt({ candidates: 1 }).candidates).toHaveLength(1);
});

test("N+1 is asked about all instances together, and sends the rest elsewhere", () => {
  const books: SharedBooks = {
    backer: ({ node }) => ({ labels: {}, levels: { cpu: { capacity: node === "n1" ? 100 : 10, used: 0 } } }),
    refuseDraws: (_, draws) => (draws.some(({ cpus = 0 }) => cpus > 4) ? "N+1 needs that room" : undefined),
  };
  const stock = stockWith([provider("node.n1", {}), provider("node.n2", {})], [], books);
  const type = typeWith({ from: "node", resources: ["cpu"] });
  const ask = (spec: Partial<Allocation["spec"]>) =>
    solve({ allocation: allocation({ amounts: { cpu: 2 }, ...spec }), type, namespaceLabels: {} }, stock, () => 0);
  const on = (...nodes: string[]) => nodes.map((node) => ({ parts: [{ provider: `node.${node}` }] }));
  expect(ask({ instances: 3 })).toMatchObject(on("n1", "n1", "n2"));
  expect(ask({ instances: 5 })).toMatchObject({ message: expect.stringContaining("N+1") });
  expect(ask({ instances: 5, force: true })).toHaveLength(5);
});
