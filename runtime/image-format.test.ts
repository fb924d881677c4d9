import { expect, test } from "vitest";
import { inspectImage } from "./image-format.ts";

function inspect(start: string) {
  const bytes = Buffer.from(start.padEnd(4096, "\0"), "latin1");
  return inspectImage({ size: bytes.length, read: async (at, length) => bytes.subarray(at, at + length) });
}

test("a VMDK descriptor is refused behind any comments", async () => {
  expect(await inspect("# one\r\n\r\n# two\nversion=1\n")).toEqual({ refusal: expect.stringContaining("VMDK") });
});

// A pattern that backtracks would never end on this one.
test("a disk that begins with hundreds of comment marks is raw", async () => {
  expect(await inspect("# ".repeat(256))).toEqual({ format: "raw", bytes: 4096 });
});
