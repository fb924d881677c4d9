import fc from "fast-check";
import { expect, test } from "vitest";
import { fieldsMatch, parseFieldSelector } from "./field-query.ts";
import { parseLabelSelector } from "./label-query.ts";
import { matches, meets } from "./selector.ts";

const seeded = { seed: 1, numRuns: 500 };

function selects(selector: string, labels: Record<string, string>): boolean {
  const parsed = parseLabelSelector(selector);
  if ("problem" in parsed) throw new Error(parsed.problem);
  return parsed.every((requirement) => meets(requirement, labels));
}

test.each([
  ["", true],
  ["tier=web", true],
  [" tier == web , rank ", true],
  ["tier!=web", false],
  ["zone!=a", true],
  ["tier in (db, web),!zone", true],
  ["tier notin (db,web)", false],
  ["empty=", true],
  ["zone=", false],
  ["rank>2,rank<10", true],
  ["tier>2", false],
  ["constructor", false],
])("the label selector %j gives %s", (selector, expected) => {
  expect(selects(selector, { tier: "web", rank: "3", empty: "" })).toBe(expected);
});

test.each(["a=b=c", "a in b", "a in (b", "a,", "=b", "a>b", "-a", "a=b c"])("%j is no label selector", (selector) => {
  expect(parseLabelSelector(selector)).toHaveProperty("problem");
});

test("a selector as text and as an object select the same", () => {
  const word = fc.constantFrom("a", "b", "in", "notin");
  const operator = fc.constantFrom("In", "NotIn", "Exists", "DoesNotExist");
  const requirement = fc.record({ key: word, operator, values: fc.array(word, { minLength: 1, maxLength: 3 }) });
  const property = fc.property(fc.array(requirement, { maxLength: 3 }), fc.dictionary(word, word), (all, labels) => {
    const terms = all.map(({ key, operator, values }) =>
      operator.endsWith("In")
        ? `${key} ${operator.toLowerCase()} (${values})`
        : `${operator === "Exists" ? "" : "!"}${key}`,
    );
    expect(selects(terms.join(), labels)).toBe(matches({ matchExpressions: all }, labels));
  });
  fc.assert(property, seeded);
});

test("any value, once escaped, is selected by its field and by no other value", () => {
  const text = fc.string({ unit: fc.constantFrom("a", ",", "=", "\\", "!", " ", "\n") });
  const property = fc.property(text, text, (wanted, found) => {
    const parsed = parseFieldSelector(`spec.x=${wanted.replace(/[\\,=]/g, "\\$&")}`);
    expect(parsed).toEqual([{ field: "spec.x", value: wanted, equal: true }]);
    expect(Array.isArray(parsed) && fieldsMatch(parsed)({ spec: { x: found } })).toBe(wanted === found);
  });
  fc.assert(property, seeded);
});

test("any text gives requirements that can be tested, or a problem", () => {
  const unit = fc.constantFrom(..."a1.=!(),<> \\/\n", " in ", " notin ", "__proto__", "constructor");
  const property = fc.property(fc.oneof(fc.string({ unit }), fc.string({ unit: "binary" })), (text) => {
    const [labels, fields] = [parseLabelSelector(text), parseFieldSelector(text)];
    const answers = [
      "problem" in labels ? labels.problem : labels.every((requirement) => meets(requirement, { a: "1" })),
      "problem" in fields ? fields.problem : fieldsMatch(fields)({ a: "1" }),
    ];
    for (const answer of answers) expect(typeof answer).toMatch(/^(string|boolean)$/);
  });
  fc.assert(property, { ...seeded, numRuns: 2000 });
});
