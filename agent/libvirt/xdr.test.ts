import fc from "fast-check";
import { expect, test } from "vitest";
import { procedures } from "./procedures.ts";
import {
  array,
  type Codec,
  decode,
  encode,
  int,
  optional,
  string,
  struct,
  uhyper,
  uint,
  uuid,
  XdrError,
} from "./xdr.ts";

const seeded = { seed: 4506, numRuns: 500 };

const record = struct({
  id: int,
  name: string,
  uuid,
  size: uhyper,
  disks: array(struct({ flags: uint, path: optional(string) })),
});
const text = fc.string({ unit: "grapheme" });
const records = fc.record({
  id: fc.integer(),
  name: text,
  uuid: fc.uuid(),
  size: fc.bigInt(0n, 2n ** 64n - 1n),
  disks: fc.array(fc.record({ flags: fc.nat(2 ** 32 - 1), path: fc.option(text, { nil: undefined }) })),
});

test("values are laid out as RFC 4506 says", () => {
  const codec = struct({ count: int, name: optional(string), size: uhyper });
  const bytes = encode(codec, { count: -2, name: "héllo", size: 2n ** 32n });
  expect(bytes.toString("hex")).toBe(
    "fffffffe 00000001 00000006 68c3a96c 6c6f0000 00000001 00000000".replaceAll(" ", ""),
  );
});

test("what is encoded decodes to the same value, in whole words", () => {
  fc.assert(
    fc.property(records, (value) => {
      const bytes = encode(record, value);
      expect(bytes.length % 4).toBe(0);
      expect(decode(record, bytes)).toEqual(value);
    }),
    seeded,
  );
});

test("a message that is cut short is an XdrError", () => {
  fc.assert(
    fc.property(records, fc.nat(), (value, cut) => {
      const bytes = encode(record, value);
      expect(() => decode(record, bytes.subarray(0, cut % bytes.length))).toThrow(XdrError);
    }),
    seeded,
  );
});

test("any bytes decode as any procedure's result to a value or an XdrError", () => {
  const results: Codec<unknown>[] = [record, ...Object.values(procedures).map(({ result }) => result)];
  // Small words pass for lengths, and so lead deeper into a value than noise does.
  const words = fc.array(fc.oneof(fc.nat(8), fc.nat(2 ** 32 - 1)), { size: "medium" });
  const messages = fc.oneof(
    fc.uint8Array().map((bytes) => Buffer.from(bytes)),
    words.map((values) => Buffer.concat(values.flatMap(uint.write))),
  );
  fc.assert(
    fc.property(messages, (bytes) => {
      for (const codec of results) {
        try {
          decode(codec, bytes);
        } catch (error) {
          expect(error).toBeInstanceOf(XdrError);
        }
      }
    }),
    seeded,
  );
});

test("a malformed UUID is refused rather than sent as another", () => {
  expect(() => encode(uuid, "web")).toThrow('"web" is not a UUID');
});
