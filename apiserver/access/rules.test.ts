import fc from "fast-check";
import { expect, test } from "vitest";
import type { Rule } from "../../resources/core/rbac.ts";
import { actionsOf, ruleAllows } from "./rules.ts";

const VERBS = ["get", "create"];
const GROUPS = ["", "skerry.dev"];
const RESOURCES = ["volumes", "virtualmachines", "virtualmachines/console", "virtualmachines/log"];
const NAMES = ["a", "b"];

const some = (values: string[]) => fc.subarray(values, { minLength: 1, maxLength: 2 });
const rule: fc.Arbitrary<Rule> = fc.record({
  verbs: some([...VERBS, "*"]),
  apiGroups: some([...GROUPS, "*"]),
  resources: some([...RESOURCES, "*", "*/console"]),
  resourceNames: fc.subarray(NAMES),
});
const requests = [
  ...actionsOf([
    { verbs: VERBS, apiGroups: GROUPS, resources: RESOURCES },
    { verbs: VERBS, apiGroups: GROUPS, resources: RESOURCES, resourceNames: NAMES },
  ]),
];

test("a rule that passes the check for escalation allows no request that its giver could not make", () => {
  const everything = { apiGroups: ["*"], resources: ["*"] };
  const apart: Rule[] = VERBS.map((verb) => ({ ...everything, verbs: [verb] }));
  let passed = 0;
  fc.assert(
    fc.property(fc.array(rule, { maxLength: 8 }), rule, (held, given) => {
      const holds = (action: (typeof requests)[number]) => held.some((one) => ruleAllows(one, action));
      if (![...actionsOf([given])].every(holds)) return;
      passed++;
      expect(requests.filter((request) => ruleAllows(given, request) && !holds(request))).toEqual([]);
    }),
    { seed: 1, numRuns: 1000, examples: [[apart, { ...everything, verbs: VERBS }]] },
  );
  expect(passed).toBeGreaterThan(20);
});

test.each([
  ["/metrics", "/metrics", true],
  ["/metrics", "/metrics/more", false],
  ["/apis/*", "/apis/skerry.dev", true],
  ["/apis/*", "/api", false],
])("the URL %s allows %s: %s", (url, path, allowed) => {
  expect(ruleAllows({ verbs: ["get"], nonResourceURLs: [url] }, { verb: "get", path })).toBe(allowed);
});
