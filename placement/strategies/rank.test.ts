import { expect, test } from "vitest";
import { diceOf } from "../brute-force/dice.ts";
import { rank } from "./rank.ts";
import type { Contender, StrategyName } from "./strategy.ts";

const contender = (
  name: string,
  memory: [number, number],
  cpus: [number, number],
  count = 5,
  load = 0.5,
): Contender => ({
  name,
  capacity: { memory: memory[1], cpus: cpus[1] },
  free: { memory: memory[0], cpus: cpus[0] },
  count,
  load,
});

const field = [
  contender("free", [60, 100], [4, 20]),
  contender("unused", [30, 32], [8, 20]),
  contender("few CPUs", [20, 100], [8, 10]),
  contender("few VMs", [20, 100], [8, 20], 1),
  contender("idle", [20, 100], [8, 20], 5, 0.1),
  contender("tight", [5, 100], [8, 20]),
  contender("outlier", [50, 100], [60, 80]),
];
const contest = { resources: ["memory", "cpus"], random: diceOf(1).random } as const;

test.each<[StrategyName, string]>([
  ["MostFreeMemory", "free"],
  ["LeastProvisionedMemory", "unused"],
  ["FewestCPUs", "few CPUs"],
  ["FewestVMs", "few VMs"],
  ["LowestLoad", "idle"],
  ["Pack", "tight"],
  ["BiggestOutlier", "outlier"],
])("%s picks the one that is %s", (strategy, name) => {
  expect([...rank(strategy, field, contest)][0]?.name).toBe(name);
});

test("Random picks each of them now and then", () => {
  const picks = Array.from({ length: 100 }, () => [...rank("Random", field, contest)][0]);
  expect(new Set(picks).size).toBe(field.length);
});

test("all are ranked, by any resource, and a penalty comes first", () => {
  const filers = Array.from({ length: 20 }, (_, index) => ({
    ...contender(`${index}`, [0, 0], [0, 0]),
    free: { iops: index },
  }));
  const ranked = rank("MostFreeMemory", filers, { ...contest, resources: ["iops"] }, ({ free }) => free.iops % 2);
  expect([...ranked].map(({ name }) => name).join(" ")).toBe("18 16 14 12 10 8 6 4 2 0 19 17 15 13 11 9 7 5 3 1");
});
