import { expect, test } from "vitest";
import type { Coordinator } from "./cluster.ts";
import { quorumObstacle } from "./node-removal.ts";

const STATES: Record<string, Coordinator["etcd"]> = { v: "Voting", u: "Unreachable", j: "Joining" };
const removingFirstOf = (states: string) =>
  quorumObstacle(
    "n1",
    [...states].map((state, index) => ({ name: `n${index + 1}`, etcd: STATES[state] })),
  );

test.each(["vv", "vvv", "uvv", "vvvvu", "uvvvu", "vvvu", "jv", "jvvu", "--"])("the first of %s may go", (states) => {
  expect(removingFirstOf(states)).toBeUndefined();
});

test.each([
  ["v", /last coordinator/],
  ["-", /last coordinator/],
  ["vj", /last coordinator/],
  ["vvu", /lose its quorum, with no answer from n3/],
  ["vvuj", /lose its quorum/],
  ["vvvuu", /no answer from n4 and n5/],
])("the first of %s must stay", (states, reason) => {
  expect(removingFirstOf(states)).toMatch(reason);
});
