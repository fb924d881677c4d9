import { expect, test } from "vitest";
import type { Provider } from "../../resources/provider.ts";
import { NameList } from "../../resources/values/name-list.ts";
import { provider } from "./samples.ts";
import { ProviderTree } from "./tree.ts";

test("a ratio is the provider's own, else the nearest above it, else 1", () => {
  const tree = new ProviderTree([
    provider("site", { type: "site", overcommit: { cpu: 4, disk: 1.15 } }),
    provider("rack", { type: "rack", parent: "site", overcommit: { cpu: 3, gpu: 3 } }),
    provider("host", {
      type: "host",
      parent: "rack",
      offers: { cpu: 10, disk: 100, gpu: 1, io: 7 },
      overcommit: { gpu: 2 },
    }),
  ]);
  const host = tree.get("host");
  expect(["cpu", "disk", "gpu", "io"].map((one) => host && tree.capacity(host, one))).toEqual([30, 115, 2, 7]);
});

test.each<[Provider["spec"], Provider["spec"], string]>([
  [{}, { parent: "c" }, "its parent c does not exist"],
  [{ parent: "b" }, { parent: "a" }, "it would be inside itself: b in a in b"],
  [{}, { parent: "b" }, "it would be inside itself: b in b"],
  [{ offers: { io: "5 IOPS" } }, { offers: { io: 5 } }, "io is counted in IOPS"],
  [{}, { offers: { memory: 64 } }, "memory is counted as a size"],
  [{ names: { ip: ["10.0.0.0/24"] } }, { names: { ip: ["10.0.0.250-10.0.1.5"] } }, "a offers the ip 10.0.0.250 too"],
])("after %j, %j is at fault", (first, second, message) => {
  const tree = new ProviderTree([provider("a", { type: "t", ...first }), provider("b", { type: "t", ...second })]);
  expect(tree.get("b")?.fault?.message).toContain(message);
});

test.each<[string, Provider["spec"], string]>([
  ["a", {}, "spec.type: is required"],
  ["a", { type: "t", offers: { memory: "4GB" } }, "write 4Gi"],
  ["a", { type: "t", offers: { cpu: 1.5 } }, "must be a whole number"],
  ["a", { type: "t", offers: { cpu: -1 } }, "must be a whole number"],
  ["a", { type: "t", names: { ip: ["10.0.0.10-50"] } }, "a range such as 10.0.0.10-10.0.0.50"],
  ["a", { type: "t", names: { ip: ["10.0.0.9-10.0.0.1"] } }, "runs upwards"],
  ["a", { type: "t", names: { ip: ["10.0.0.0/8"] } }, "at most 65536"],
  ["a", { type: "t", names: { ip: ["fd00::1-fd00::9"] } }, "IPv4"],
  ["a", { type: "t", names: { ip: ["x"] }, overcommit: { ip: 2 } }, "never given twice"],
  ["node.n1", { offers: { cpu: 4 } }, "comes from the Node"],
  ["node.n1", { overcommit: { memory: 2 } }, "kills guests"],
  ["pool.default.n1", { parent: "rack" }, "is always its node"],
])("the Provider %s with %j is refused", (name, spec, message) => expect(() => provider(name, spec)).toThrow(message));

test("a list has each name once, and a subnet is without its first and last address", () => {
  const names = new NameList(["web", "10.0.0.2-10.0.0.4", "web", "10.0.0.0/30", "10.0.0.4"]);
  expect([...names]).toEqual(["web", "10.0.0.1", "10.0.0.2", "10.0.0.3", "10.0.0.4"]);
  expect(names.size).toBe(5);
});
