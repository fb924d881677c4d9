// XDR (RFC 4506): big-endian, with every item padded to a multiple of four bytes.

/** Bytes that are not a value of the expected type. */
export class XdrError extends Error {}

interface Cursor {
  bytes: Buffer;
  offset: number;
}

export interface Codec<T> {
  write(value: T): Buffer[];
  read(cursor: Cursor): T;
}

export const encode = <T>(codec: Codec<T>, value: T): Buffer => Buffer.concat(codec.write(value));

/** Reads a value from the front of `bytes`, so a struct may leave out trailing fields that nobody needs. */
export const decode = <T>(codec: Codec<T>, bytes: Buffer): T => codec.read({ bytes, offset: 0 });

const paddingOf = (length: number) => -length & 3;

const padded = (bytes: Buffer) => [bytes, Buffer.alloc(paddingOf(bytes.length))];

function take(cursor: Cursor, length: number): Buffer {
  const start = cursor.offset;
  cursor.offset += length + paddingOf(length);
  if (cursor.offset > cursor.bytes.length) {
    throw new XdrError(`${length} bytes are due at offset ${start}, but the message has only ${cursor.bytes.length}`);
  }
  return cursor.bytes.subarray(start, start + length);
}

function fixed<T>(length: number, fill: (bytes: Buffer, value: T) => void, parse: (bytes: Buffer) => T): Codec<T> {
  return {
    write(value) {
      const bytes = Buffer.alloc(length);
      fill(bytes, value);
      return padded(bytes);
    },
    read: (cursor) => parse(take(cursor, length)),
  };
}

export const int = fixed<number>(
  4,
  (bytes, value) => bytes.writeInt32BE(value),
  (bytes) => bytes.readInt32BE(),
);

export const uint = fixed<number>(
  4,
  (bytes, value) => bytes.writeUInt32BE(value),
  (bytes) => bytes.readUInt32BE(),
);

export const uhyper = fixed<bigint>(
  8,
  (bytes, value) => bytes.writeBigUInt64BE(value),
  (bytes) => bytes.readBigUInt64BE(),
);

export const double = fixed<number>(
  8,
  (bytes, value) => bytes.writeDoubleBE(value),
  (bytes) => bytes.readDoubleBE(),
);

/** Sixteen opaque bytes on the wire. */
export const uuid = fixed<string>(
  16,
  (bytes, value) => {
    // Buffer stops quietly at the first bad digit, which would name another domain.
    if (!/^[0-9a-f]{8}(-[0-9a-f]{4}){3}-[0-9a-f]{12}$/i.test(value)) throw new XdrError(`"${value}" is not a UUID`);
    bytes.write(value.replaceAll("-", ""), "hex");
  },
  (bytes) => bytes.toString("hex").replace(/^(.{8})(.{4})(.{4})(.{4})/, "$1-$2-$3-$4-"),
);

export const opaque: Codec<Buffer> = {
  write: (bytes) => [...uint.write(bytes.length), ...padded(bytes)],
  read: (cursor) => take(cursor, uint.read(cursor)),
};

export const string: Codec<string> = {
  write: (value) => opaque.write(Buffer.from(value)),
  read: (cursor) => opaque.read(cursor).toString(),
};

/** A field that is stepped over. */
export const ignored = (length: number): Codec<undefined> =>
  fixed(
    length,
    () => {},
    () => undefined,
  );

export function optional<T>(codec: Codec<T>): Codec<T | undefined> {
  return {
    write: (value) => (value === undefined ? uint.write(0) : [...uint.write(1), ...codec.write(value)]),
    read: (cursor) => (uint.read(cursor) === 0 ? undefined : codec.read(cursor)),
  };
}

export function array<T>(item: Codec<T>): Codec<T[]> {
  return {
    write: (values) => [...uint.write(values.length), ...values.flatMap((value) => item.write(value))],
    read(cursor) {
      const length = uint.read(cursor);
      const left = cursor.bytes.length - cursor.offset;
      if (length * 4 > left) throw new XdrError(`${length} items cannot fit in the ${left} bytes that are left`);
      return Array.from({ length }, () => item.read(cursor));
    },
  };
}

/** Fields go on the wire in the order in which they are written here. */
export function struct<T extends object>(fields: { [Name in keyof T]: Codec<T[Name]> }): Codec<T> {
  const names = Object.keys(fields) as (keyof T)[];
  return {
    write: (value) => names.flatMap((name) => fields[name].write(value[name])),
    read: (cursor) => Object.fromEntries(names.map((name) => [name, fields[name].read(cursor)])) as T,
  };
}
