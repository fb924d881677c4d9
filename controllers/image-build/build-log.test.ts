import { expect, test } from "vitest";
import { CHUNK_BYTES, extended } from "./build-log.ts";

test("a character that a read cuts in two is taken whole with the next", () => {
  const bytes = Buffer.from("a€b");
  const first = extended(undefined, 0, bytes.subarray(0, 3));
  expect(first).toEqual({ tail: "a", length: 1, bytes: 1 });
  expect(extended(first, 1, bytes.subarray(1))).toEqual({ tail: "a€b", length: 3, bytes: 5 });
});

test("nothing that steers a terminal is kept", () => {
  expect(extended(undefined, 0, Buffer.from("\x1b[1;31mred\x07\0\t10%\r20%\r\n"))?.tail).toBe("red\t10%\n20%\n");
});

test("only the end is kept, and a gap is told of", () => {
  const full = Buffer.alloc(CHUNK_BYTES, "x");
  const { tail = "" } = extended(extended(undefined, 0, full), CHUNK_BYTES + 5, full) ?? {};
  expect([tail.length, tail.replaceAll("x", "")]).toEqual([32 * 1024, "\n[5 bytes are left out]\n"]);
});
