import fc from "fast-check";
import { expect, test } from "vitest";
import { encodeFrame, FrameReader } from "./frames.ts";
import { XdrError } from "./xdr.ts";

const frames = fc.record({
  program: fc.nat(2 ** 32 - 1),
  procedure: fc.nat(500),
  type: fc.nat(3),
  serial: fc.nat(2 ** 32 - 1),
  status: fc.nat(2),
  body: fc.uint8Array({ size: "medium" }).map((bytes) => Buffer.from(bytes)),
});

test("frames come out whole and in order, wherever the socket cuts them", () => {
  fc.assert(
    fc.property(fc.array(frames), fc.array(fc.nat(100)), (sent, cuts) => {
      const reader = new FrameReader();
      let rest = Buffer.concat(sent.map(encodeFrame));
      const received = [...cuts, Number.POSITIVE_INFINITY].flatMap((length) => {
        const chunk = rest.subarray(0, length);
        rest = rest.subarray(length);
        return reader.push(chunk);
      });
      expect(received).toEqual(sent);
    }),
    { seed: 16509, numRuns: 500 },
  );
});

test.each([
  ["shorter than its header", Buffer.alloc(28)],
  ["too long to hold", Buffer.from("HTTP/1.1 400 Bad Request\r\n\r\n")],
])("a frame %s is an XdrError", (_, bytes) => {
  expect(() => new FrameReader().push(bytes)).toThrow(XdrError);
});
