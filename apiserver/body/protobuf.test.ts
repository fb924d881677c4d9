import fc from "fast-check";
import protobuf from "protobufjs/minimal.js";
import { expect, test } from "vitest";
import { ApiError } from "../../runtime/api-error.ts";
import { parseProtobuf } from "./protobuf.ts";
import { messages } from "./protobuf-messages.ts";

type Wire = [number: number, value: number | string | Uint8Array | Wire][];

function encode(fields: Wire): Uint8Array {
  const writer = protobuf.Writer.create();
  for (const [number, value] of fields) {
    if (typeof value === "number") writer.uint32(number << 3).int64(value);
    else writer.uint32((number << 3) | 2).bytes(Array.isArray(value) ? encode(value) : Buffer.from(value));
  }
  return writer.finish();
}

/** Fields that are numbered from 1. */
const inOrder = (...values: Wire[number][1][]): Wire => values.map((value, index) => [index + 1, value]);
const body = (kind: string, raw: Wire | Uint8Array) =>
  Buffer.concat([Buffer.from("k8s\0"), encode(inOrder(inOrder("v1", kind), raw))]);

test("zero values are left out as in JSON, unless Go sends them only when they are set", () => {
  const metadata: Wire = [...inOrder("lock", "", ""), [7, 0], [8, []]];
  expect(parseProtobuf(body("Lease", inOrder(metadata, inOrder("", 15, inOrder(86_400, 5000), [], 0))))).toStrictEqual({
    apiVersion: "v1",
    kind: "Lease",
    metadata: { name: "lock" },
    spec: {
      holderIdentity: "",
      leaseDurationSeconds: 15,
      acquireTime: "1970-01-02T00:00:00.000005Z",
      leaseTransitions: 0,
    },
  });
});

test("a Secret's bytes come as base64, an empty value stays, and a newer client's field is skipped", () => {
  const secret: Wire = [
    [2, inOrder("key", Uint8Array.of(255, 0))],
    [2, inOrder("empty")],
    [99, "new"],
  ];
  expect(parseProtobuf(body("Secret", secret))).toEqual({
    apiVersion: "v1",
    kind: "Secret",
    data: { key: "/wA=", empty: "" },
  });
});

test("a kind that has no message, and a body that is cut short, are refused with the way out", () => {
  expect(() => parseProtobuf(body("constructor", []))).toThrow("send it as JSON");
  expect(() => parseProtobuf(body("Secret", inOrder(inOrder("name"))).subarray(0, -1))).toThrow(
    "not a Kubernetes object",
  );
});

test("any bytes give fields or a refusal", () => {
  const { wire } = fc.letrec<{ wire: Wire }>((tie) => ({
    wire: fc.array(
      fc.tuple(
        fc.integer({ min: 1, max: 17 }),
        fc.oneof({ maxDepth: 3 }, fc.maxSafeInteger(), fc.string(), tie("wire")),
      ),
      { maxLength: 3 },
    ),
  }));
  const property = fc.property(
    fc.constantFrom(...Object.keys(messages)),
    fc.oneof(wire, fc.uint8Array()),
    (kind, raw) => {
      let result: unknown;
      try {
        result = parseProtobuf(body(kind, raw)).kind;
      } catch (error) {
        result = error instanceof ApiError && error.code;
      }
      expect([kind, 400]).toContain(result);
    },
  );
  fc.assert(property, { seed: 1, numRuns: 1000 });
});
