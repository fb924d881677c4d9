import { expect, test } from "vitest";
import { validate } from "./definition/validation.ts";
import { checksOn, HealthCheck, MOST_PROGRAMS } from "./health-check.ts";
import type { Node } from "./node.ts";

function declare(name: string, spec: object, creationTimestamp = "2030-01-01T00:00:00Z") {
  const object = { apiVersion: "skerry.dev/v1", kind: "HealthCheck", metadata: { name, creationTimestamp }, spec };
  const problems = validate(HealthCheck, object).map(({ field, message }) => `${field}: ${message}`);
  return { check: object as HealthCheck, problems };
}

const command = ["/bin/true"];
const nodeIn = (rack: string) => ({ metadata: { name: "n1", labels: { rack } } }) as unknown as Node;

test.each([
  ["disk-spaec", { warnAt: 80 }, /spec.command: is required, unless .* built-in check: .*smart/],
  ["constructor", {}, /spec.command: is required/],
  ["smart", { command }, /spec.command: smart is built in/],
  ["raid", { command: ["check-raid --all"] }, /spec.command\[0\]: must be the program's absolute path/],
  ["raid", { command: [] }, /spec.command/],
  ["raid", { command: ["/bin/true", "a\0"] }, /spec.command/],
  ["raid", { command, interval: "1s" }, /spec.interval: must be at least 10s/],
  ["raid", { command, timeout: "0s" }, /spec.timeout: must be from 1s to 1h/],
  ["raid", { command, timeout: "2h" }, /spec.timeout: must be from 1s to 1h/],
  ["raid", { command, warnAt: 1 }, /spec.warnAt: means nothing/],
  ["raid", { command, points: { failing: 101 } }, /spec.points.failing/],
  ["etcd", { interval: "1m" }, /spec.interval: means nothing/],
  ["disk-space", { warnAt: 97 }, /spec.warnAt: is 97, .* spec.failAt, which is 95/],
])("%s with %j is refused", (name, spec, problem) => {
  expect(declare(name, spec).problems).toEqual([expect.stringMatching(problem)]);
});

test("the built-in checks are in force with no manifest", () => {
  expect(checksOn(nodeIn("a"), [])).toHaveLength(10);
});

test("a manifest tunes, disables or adds a check on the nodes that it selects, and leaves the others as they were", () => {
  const nodeSelector = { matchLabels: { rack: "a" } };
  const declared = [
    declare("disk-space", { nodeSelector, warnAt: 70, points: { failing: 60 } }).check,
    declare("smart", { nodeSelector, disabled: true }).check,
    declare("raid", { nodeSelector, command }).check,
  ];
  const checks = new Map(checksOn(nodeIn("a"), declared).map((check) => [check.name, check]));
  expect(checks.get("disk-space")).toMatchObject({ warnAt: 70, failAt: 95, points: { warning: 10, failing: 60 } });
  expect(checks.has("smart")).toBe(false);
  expect(checks.get("raid")).toMatchObject({ command, interval: "1m", timeout: "30s" });
  expect(checksOn(nodeIn("b"), declared)).toEqual(checksOn(nodeIn("b"), []));
});

test("a program beyond the limit ousts no older one", () => {
  const old = Array.from({ length: MOST_PROGRAMS }, (_, index) => declare(`old-${index}`, { command }).check);
  const late = declare("a-new-one", { command }, "2031-01-01T00:00:00Z").check;
  const names = checksOn(nodeIn("a"), [late, ...old]).map(({ name }) => name);
  expect(names).toHaveLength(10 + MOST_PROGRAMS);
  expect(names).not.toContain("a-new-one");
});
