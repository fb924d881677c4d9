import { expect, test } from "vitest";
import { nameRules } from "./names.ts";

const long = (length: number) => "a".repeat(length);

test.each([
  ["label", ["a", "web-1", "1a", long(63)], ["", "Web", "-a", "a-", "a.b", "a_b", "a\n", "é", long(64)]],
  ["subdomain", ["a", "a.b-c.d", long(253)], ["", ".", "..", "a..b", "a.-b", "a/b", `${long(100_000)}!`, long(254)]],
  ["segment", ["system:node:n1", "a b", "..."], ["", ".", "..", "a/b", "a%2f", "a\n", long(254)]],
  ["labelKey", ["A_b.c", "example.org/a", long(63)], ["", "/a", "a/", "a/b/c", "Example.org/a", "a b", long(64)]],
  ["labelValue", ["", "A_b.c", long(63)], ["a/b", "_a", "a b", "<a>", long(64)]],
] as const)("the rule for a %s is that of Kubernetes", (rule, good, bad) => {
  expect(good.filter((text) => nameRules[rule](text))).toEqual([]);
  expect(bad.filter((text) => !nameRules[rule](text))).toEqual([]);
});
