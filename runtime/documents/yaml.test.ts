import fc from "fast-check";
import { expect, test } from "vitest";
import { ApiError } from "../api-error.ts";
import { documentLimits } from "./document.ts";
import { parseYaml } from "./yaml.ts";

const aliases = (count: number, value = "x") => `a: &a ${value}\nb: [${Array(count).fill("*a")}]`;
const indented = (depth: number) => Array.from({ length: depth }, (_, at) => `${" ".repeat(at)}a:`).join("\n");

test("aliases and merges give copies, so that a default filled into one stays out of the others", () => {
  const { a, b, c } = parseYaml("a: &a {x: 1, z: 1}\nb: *a\nc: {<<: *a, z: 2}") as Record<string, object>;
  expect([a, b, c]).toEqual([
    { x: 1, z: 1 },
    { x: 1, z: 1 },
    { x: 1, z: 2 },
  ]);
  expect(a).not.toBe(b);
});

test("nesting and aliases are taken up to their limits, and no further", () => {
  expect(parseYaml(indented(documentLimits.nesting))).toHaveProperty("a");
  expect(() => parseYaml(indented(documentLimits.nesting + 1))).toThrow("nested more than");
  expect(parseYaml(aliases(documentLimits.yamlAliases))).toHaveProperty("b.length", documentLimits.yamlAliases);
  expect(() => parseYaml(aliases(documentLimits.yamlAliases + 1))).toThrow("aliases expand more than");
});

test("stars in text are no aliases", () => {
  const bullets = "  * item\n".repeat(200);
  expect(parseYaml(`a: |\n${bullets}`)).toEqual({ a: bullets.replaceAll("  ", "") });
});

test.each([
  ["a key that is there twice", "a:\n  - b: 1\n    b: 2", 'duplicate field "a[0].b" on line 3'],
  ["a second document", "a: 1\n---\nb: 2", "second YAML document on line 2"],
  ["a tab", "a:\n\tb: 1", "line 2; indent with spaces"],
  ["a colon in a value", "a: 1\nb: c: d", "line 2; check the indentation, and quote"],
  ["a number that JSON lacks", "a: 1\nb: .inf", "line 2 is not finite"],
  ["an alias of nothing", "a: 1\nb: *c", "line 2"],
  ["a value that holds itself", "a: &a [*a]", /nested more than|aliases expand/],
  ["a few aliases of much", aliases(50, "x".repeat(100_000)), "expands to over"],
])("%s is refused", (_, text, message) => {
  expect(() => parseYaml(text)).toThrow(message);
});

test("any text gives data or a refusal", () => {
  const pieces = fc.constantFrom(..."a|b|: |- |\n|  |[|]|{|}|,|&x |*x|<<|? |!!int |!x |'|\"|---\n|>|#|1|~".split("|"));
  const property = fc.property(fc.string({ unit: pieces, maxLength: 20 }), (text) => {
    try {
      parseYaml(text);
    } catch (error) {
      expect(error).toBeInstanceOf(ApiError);
    }
  });
  fc.assert(property, { seed: 1, numRuns: 300 });
});
