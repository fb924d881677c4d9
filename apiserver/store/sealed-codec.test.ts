import { expect, test } from "vitest";
import { Secret } from "../../resources/core/secret.ts";
import { sealedCodec } from "./sealed-codec.ts";
import { storeKey, UnreadableStore } from "./stored-format.ts";

const [OLD, NEW] = [Buffer.alloc(32, 1), Buffer.alloc(32, 2)];
const metadata = { namespace: "red", name: "db", annotations: { copy: "hunter2" } };
const secret = { apiVersion: "v1", kind: "Secret", metadata, data: { password: "aHVudGVyMg==" } } as unknown as Secret;
const key = storeKey(Secret, metadata);

test("a Secret is stored whole in a form that shows none of it, and never twice the same", () => {
  const codec = sealedCodec(OLD);
  const value = codec.encode(key, secret);
  expect(value.toString("latin1")).not.toMatch(/hunter2|aHVudGVyMg|password/);
  expect(value).not.toEqual(codec.encode(key, secret));
  expect(codec.decode(key, value)).toEqual(secret);
});

test("a value is read with the key that wrote it, also when that is no longer the newest", () => {
  const value = sealedCodec(OLD).encode(key, secret);
  expect(() => sealedCodec(NEW).decode(key, value)).toThrow("another master key");
  const rotated = sealedCodec(NEW, OLD);
  expect(rotated.decode(key, value)).toEqual(secret);
  expect(sealedCodec(NEW).decode(key, rotated.encode(key, secret))).toEqual(secret);
});

test("a value that was altered, cut short or moved to another namespace is refused", () => {
  const codec = sealedCodec(OLD);
  const value = codec.encode(key, secret);
  for (let at = 0; at < value.length; at++) {
    const altered = Buffer.from(value.map((byte, index) => (index === at ? byte ^ 1 : byte)));
    for (const bad of [altered, value.subarray(0, at)]) expect(() => codec.decode(key, bad)).toThrow(UnreadableStore);
  }
  expect(() => codec.decode(storeKey(Secret, { ...metadata, namespace: "blue" }), value)).toThrow("damaged");
});
