import { expect, test } from "vitest";
import { peersOf } from "./monitor.ts";

const [n1, n2] = [
  { name: "n1", address: "10.0.0.1" },
  { name: "n2", address: "10.0.0.2" },
];

test("a new monitor can found a cluster only until there has been a quorum", () => {
  expect(peersOf("n1", [n1, n2], undefined)).toEqual([n1, n2]);
  expect(peersOf("n1", [n1, n2], [n1, n2])).toEqual([n2]);
  expect(peersOf("n1", [n1], [n1])).toEqual([]);
});
