import protobuf, { type Writer } from "protobufjs/minimal.js";
import type { Fields } from "../../runtime/documents/document.ts";

// Go clients read OpenAPI v2 only as the protobuf messages of the library gnostic. These are its field numbers.

/** Writes a value as the field of this number. */
type Encoder = (writer: Writer, number: number, value: unknown) => void;

const DELIMITED = 2;

const text: Encoder = (writer, number, value) => writer.uint32((number << 3) | DELIMITED).string(value as string);
const bool: Encoder = (writer, number, value) => writer.uint32(number << 3).bool(value as boolean);

const nested =
  (write: (writer: Writer, value: unknown) => void): Encoder =>
  (writer, number, value) => {
    write(writer.uint32((number << 3) | DELIMITED).fork(), value);
    writer.ldelim();
  };

/** A message whose one field, of this number, holds the value. */
const wrapped = (inner: number, encode: Encoder) => nested((writer, value) => encode(writer, inner, value));

const repeated =
  (encode: Encoder): Encoder =>
  (writer, number, values) => {
    for (const value of values as unknown[]) encode(writer, number, value);
  };

/** An object, as a list of names and values. */
const named = (encode: Encoder): Encoder => {
  const entries = repeated(
    nested((writer, entry) => {
      const [name, value] = entry as [string, unknown];
      text(writer, 1, name);
      encode(writer, 2, value);
    }),
  );
  return (writer, number, value) => entries(writer, number, Object.entries(value as Fields));
};

/** Any value travels as YAML, which JSON is. */
const anything = wrapped(2, (writer, number, value) => text(writer, number, JSON.stringify(value)));

/** `extensions` is the number of the field for all that begin with x-. */
const fields = (known: Record<string, [number, Encoder]>, extensions?: number) => (writer: Writer, value: unknown) => {
  for (const [name, field] of Object.entries(value as Fields)) {
    const [number, encode] = known[name] ?? [];
    if (field === undefined) continue;
    if (number && encode) encode(writer, number, field);
    else if (extensions && name.startsWith("x-")) named(anything)(writer, extensions, { [name]: field });
    else throw new RangeError(`OpenAPI v2 has the field ${name}, which has no number in protobuf`);
  }
};

const message = (...description: Parameters<typeof fields>) => nested(fields(...description));

const innerSchema: Encoder = (...args) => schema(...args);
const schema: Encoder = message(
  {
    $ref: [1, text],
    format: [2, text],
    description: [4, text],
    default: [5, anything],
    pattern: [13, text],
    required: [19, repeated(text)],
    enum: [20, repeated(anything)],
    additionalProperties: [21, wrapped(1, innerSchema)],
    type: [22, wrapped(1, text)],
    items: [23, wrapped(1, innerSchema)],
    properties: [25, wrapped(1, named(innerSchema))],
  },
  31,
);

const plainParameter = (type: number) =>
  message({ required: [1, bool], in: [2, text], name: [4, text], type: [type, text] });
const parameterIn = {
  body: wrapped(1, wrapped(1, message({ name: [2, text], in: [3, text], required: [4, bool], schema: [5, schema] }))),
  query: wrapped(1, wrapped(2, wrapped(3, plainParameter(6)))),
  path: wrapped(1, wrapped(2, wrapped(4, plainParameter(5)))),
};
const parameters = repeated((writer, number, value) =>
  parameterIn[(value as { in: keyof typeof parameterIn }).in](writer, number, value),
);

const response = wrapped(1, message({ description: [1, text], schema: [2, wrapped(1, schema)] }));
const operation = message(
  {
    description: [3, text],
    produces: [6, repeated(text)],
    consumes: [7, repeated(text)],
    parameters: [8, parameters],
    responses: [9, wrapped(1, named(response))],
  },
  13,
);
const path = message({
  get: [2, operation],
  put: [3, operation],
  post: [4, operation],
  delete: [5, operation],
  patch: [8, operation],
  parameters: [9, parameters],
});

const document = fields({
  swagger: [1, text],
  info: [2, message({ title: [1, text], version: [2, text] })],
  paths: [8, wrapped(2, named(path))],
  definitions: [9, wrapped(1, named(schema))],
});

export function encodeSwagger(swagger: object): Uint8Array {
  const writer = protobuf.Writer.create();
  document(writer, swagger);
  return writer.finish();
}
