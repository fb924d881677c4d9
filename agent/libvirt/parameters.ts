import { array, type Codec, double, int, string, struct, uhyper, uint, XdrError } from "./xdr.ts";

/** One of libvirt's typed parameters. A number is sent as an int, and a bigint as an unsigned long long. */
type Value = number | bigint | string;

/** virTypedParameterType. */
const Type = { int: 1, uint: 2, llong: 3, ullong: 4, double: 5, boolean: 6, string: 7 };

const READERS: Record<number, Codec<Value>["read"]> = {
  [Type.int]: int.read,
  [Type.uint]: uint.read,
  [Type.llong]: (cursor) => BigInt.asIntN(64, uhyper.read(cursor)),
  [Type.ullong]: uhyper.read,
  [Type.double]: double.read,
  [Type.boolean]: int.read,
  [Type.string]: string.read,
};

const value: Codec<Value> = {
  write(given) {
    if (typeof given === "string") return [...int.write(Type.string), ...string.write(given)];
    if (typeof given === "bigint") return [...int.write(Type.ullong), ...uhyper.write(given)];
    return [...int.write(Type.int), ...int.write(given)];
  },
  read(cursor) {
    const type = int.read(cursor);
    const read = READERS[type];
    if (!read) throw new XdrError(`${type} is no type of parameter`);
    return read(cursor);
  },
};

const pairs = array(struct({ name: string, value }));

/** A parameter that is undefined is not sent, and a list is sent as one parameter for each of its items. */
export const parameters: Codec<Record<string, Value | Value[] | undefined>> = {
  write: (given) =>
    pairs.write(
      Object.entries(given).flatMap(([name, values = []]) => [values].flat().map((value) => ({ name, value }))),
    ),
  read: (cursor) => Object.fromEntries(pairs.read(cursor).map(({ name, value }) => [name, value])),
};
