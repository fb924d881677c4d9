// Stands in for node:util in the bundle, as far as resources/ and placement/ use it.

/** For plain data, Maps and Sets of primitives. */
export function isDeepStrictEqual(a: unknown, b: unknown): boolean {
  if (Object.is(a, b)) return true;
  if (typeof a !== "object" || typeof b !== "object" || !a || !b) return false;
  if (Object.getPrototypeOf(a) !== Object.getPrototypeOf(b)) return false;
  if (a instanceof Set && b instanceof Set) return a.size === b.size && [...a].every((one) => b.has(one));
  if (a instanceof Map && b instanceof Map) {
    return a.size === b.size && [...a].every(([key, one]) => b.has(key) && isDeepStrictEqual(one, b.get(key)));
  }
  const fields = Object.entries(a);
  return (
    fields.length === Object.keys(b).length &&
    fields.every(([key, one]) => Object.hasOwn(b, key) && isDeepStrictEqual(one, Reflect.get(b, key)))
  );
}
