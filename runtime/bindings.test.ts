import { readFile } from "node:fs/promises";
import { expect, test } from "vitest";
import * as bindings from "./bindings.ts";

test("the package exports nothing that the manual does not name", async () => {
  const manual = await readFile(new URL("../docs/bindings.md", import.meta.url), "utf8");
  expect(Object.keys(bindings).filter((name) => !new RegExp(`\\b${name}\\b`).test(manual))).toEqual([]);
});
