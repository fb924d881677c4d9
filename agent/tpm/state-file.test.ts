import { expect, test } from "vitest";
import { layOut, mendedTable, PAGE } from "./state-file.ts";

function stateOf(length: number): Buffer {
  const state = Buffer.alloc(length, 1);
  state.writeUInt32BE(length, 6);
  return state;
}

test("a file that is whole is left alone", () => {
  expect(mendedTable(layOut(stateOf(3000)))).toBeUndefined();
});

test("a new length that was written without its state is taken back", () => {
  const [before, after] = [layOut(stateOf(3000)), layOut(stateOf(9000))];
  const torn = Buffer.concat([after.subarray(0, PAGE), before.subarray(PAGE)]);
  expect(mendedTable(torn)?.equals(before.subarray(0, PAGE))).toBe(true);
});

test.each([
  ["an empty file", Buffer.alloc(0)],
  ["zeros", Buffer.alloc(2 ** 20)],
  ["a table without a state", layOut(Buffer.alloc(3000))],
])("%s is refused, and not made into a new TPM", (_what, file) => {
  expect(() => mendedTable(file)).toThrow("damaged");
});
