import { expect, test } from "vitest";
import { type Fact, type Facts, keyOfFact, valueOfFact } from "./facts.ts";
import { type Question, report } from "./report.ts";

const facts: Facts = new Map();
const add = (one: Fact) => facts.set(keyOfFact(one), valueOfFact(one));
for (const [provider = "", parent = ""] of [["site"], ["a", "site"], ["a-b", "site"], ["h1", "a"], ["h2", "a-b"]]) {
  add({ fact: "place", provider, type: "t", parent });
}
const cpu = (provider: string, value: number) => ({ provider, resource: "cpu", unit: "", value });
add({ fact: "capacity", ...cpu("h1", 10) });
add({ fact: "capacity", ...cpu("h2", 20) });
add({ fact: "use", ...cpu("h1", 1), type: "VirtualMachine", owner: "red" });
add({ fact: "use", ...cpu("h1", 2), type: "server", owner: "red", allocation: "db", displayName: "a|b" });
add({ fact: "use", ...cpu("h2", 4), type: "server", owner: "blue", allocation: "db" });

test.each<[Question, string[]]>([
  [{ by: "location" }, ["site 7/30", "a 3/10", "h1 3/10", "a-b 4/20", "h2 4/20"]],
  [{ by: "location", location: "a", type: "server" }, ["a 2/10", "h1 2/10"]],
  [{ by: "owner" }, ["blue 4/30", "red 3/30"]],
  [{ by: "type", location: "a" }, ["VirtualMachine 1/10", "server 2/10"]],
  [{ by: "type", owner: "blue" }, ["server 4/30"]],
])("%j", (question, lines) => {
  const rows = report(facts, question);
  expect(rows.map(({ group, used, capacity }) => `${group[question.by]} ${used}/${capacity}`)).toEqual(lines);
});

test("a display name comes back whole", () => {
  expect(report(facts, { by: "allocation", type: "server", owner: "red" })[0]?.group.displayName).toBe("a|b");
});

test("a location that did not exist is an error, and no empty report", () => {
  expect(() => report(facts, { by: "owner", location: "b" })).toThrow("no Provider b");
});
