import protobuf from "protobufjs/minimal.js";
import { ApiError } from "../../runtime/api-error.ts";
import type { Fields } from "../../runtime/documents/document.ts";
import { parseJson } from "../../runtime/documents/json.ts";
import { badRequest } from "../refusals.ts";
import { type Message, messages } from "./protobuf-messages.ts";

const MAGIC = "k8s\0";
const VARINT = 0;
const DELIMITED = 2;

type Value = Buffer | number;
type Type = Message[number][2];

/** A body in Kubernetes' protobuf envelope, as the fields that the same client would have sent in JSON. */
export function parseProtobuf(bytes: Buffer): Fields {
  try {
    if (bytes.toString("latin1", 0, MAGIC.length) !== MAGIC) throw new RangeError("no envelope");
    const envelope = split(bytes.subarray(MAGIC.length));
    const type = split(bytesIn(last(envelope, 1)));
    const [apiVersion, kind] = [textIn(last(type, 1)), textIn(last(type, 2))];
    const message = Object.hasOwn(messages, kind) && messages[kind];
    if (message) return { apiVersion, kind, ...decodeMessage(bytesIn(last(envelope, 2)), message) };
    throw new ApiError(
      415,
      "UnsupportedMediaType",
      `a ${kind.slice(0, 63)} is not read from protobuf; send it as JSON`,
    );
  } catch (error) {
    if (error instanceof ApiError) throw error;
    throw badRequest("the body is not a Kubernetes object in protobuf; check the Content-Type, or send JSON");
  }
}

/** The values of a message, by their field numbers. */
function split(bytes: Buffer): Map<number, Value[]> {
  const reader = protobuf.Reader.create(bytes);
  const fields = new Map<number, Value[]>();
  while (reader.pos < reader.len) {
    const tag = reader.uint32();
    const [number, wireType] = [tag >>> 3, tag & 7];
    if (wireType !== VARINT && wireType !== DELIMITED) throw new RangeError("no served message has such a field");
    const values = fields.get(number) ?? [];
    values.push(wireType === VARINT ? Number(reader.int64().toString()) : (reader.bytes() as Buffer));
    fields.set(number, values);
  }
  return fields;
}

const last = (fields: Map<number, Value[]>, number: number) => fields.get(number)?.at(-1);

function bytesIn(value: Value = Buffer.alloc(0)): Buffer {
  if (typeof value === "number") throw new RangeError("a number where bytes belong");
  return value;
}

function numberIn(value: Value = 0): number {
  if (typeof value !== "number") throw new RangeError("bytes where a number belongs");
  return value;
}

const utf8 = new TextDecoder("utf-8", { fatal: true, ignoreBOM: true });
const textIn = (value: Value | undefined) => utf8.decode(bytesIn(value));

/** Fields that the message does not list are skipped, as protobuf has it for those of newer clients. */
function decodeMessage(bytes: Buffer, message: Message): Fields {
  const found = split(bytes);
  const fields: Fields = {};
  for (const [number, name, type, shape] of message) {
    const values = found.get(number);
    if (!values) continue;
    if (shape === "list") {
      fields[name] = values.map((value) => decodeValue(value, type));
    } else if (shape === "map") {
      const entries = values.map((entry) => split(bytesIn(entry)));
      fields[name] = Object.fromEntries(
        entries.map((entry) => [textIn(last(entry, 1)), decodeValue(last(entry, 2), type)]),
      );
    } else {
      const value = decodeValue(values.at(-1), type);
      if (value || shape === "pointer") fields[name] = value;
    }
  }
  return fields;
}

function decodeValue(value: Value | undefined, type: Type): unknown {
  if (typeof type !== "string") return decodeMessage(bytesIn(value), type);
  if (type === "string") return textIn(value);
  if (type === "bytes") return bytesIn(value).toString("base64");
  if (type === "integer") return numberIn(value);
  if (type === "bool") return numberIn(value) !== 0;
  const parts = split(bytesIn(value));
  if (parts.size === 0) return undefined;
  if (type === "quantity") return textIn(last(parts, 1));
  if (type === "json") return parseJson(textIn(last(parts, 1)) || "null");
  const second = new Date(numberIn(last(parts, 1)) * 1000).toISOString().slice(0, -5);
  // Go reads a MicroTime only with all six digits.
  const micros = `${Math.floor(numberIn(last(parts, 2)) / 1000)}`.padStart(6, "0");
  return type === "time" ? `${second}Z` : `${second}.${micros}Z`;
}
