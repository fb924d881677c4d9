import { expect, test } from "vitest";
import { csv } from "./csv.ts";

test.each(["=1+1", "+1", "-1", "@SUM(A1)", " =1", "＝1", "007", "1e5", "2030-01", "true", "mar-1"])(
  "the text %s stays text",
  (text) => expect(csv([[text]])).toBe(`"'${text}"\r\n`),
);

test("no separator in a text lets a formula begin", () => {
  expect(csv([["a;=1", "b\n@c", 'd",=1']])).toBe(`"a;'=1","b\n'@c","d"",=1"\r\n`);
});

test("numbers and ordinary words are left as they are", () => {
  expect(csv([["rack-a", "marketing", "Ærø", "", 12]])).toBe('"rack-a","marketing","Ærø",,12\r\n');
});
