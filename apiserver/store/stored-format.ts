import type { Kind } from "../../resources/definition/kind.ts";
import { keyOf, type Reference, type Resource } from "../../resources/definition/metadata.ts";
import type { Store } from "./store.ts";

const VERSION = 1;
const OBJECTS = "/skerry/objects/";

/** Holds the version of the whole store's format. */
export const FORMAT_KEY = "/skerry/format";

/** The store holds something that this Skerry cannot read. It is never skipped: unknown is not absent. */
export class UnreadableStore extends Error {}

export function checkFormat(marker: Buffer | undefined): void {
  if (marker === undefined || marker.toString() === `${VERSION}`) return;
  throw new UnreadableStore(
    `etcd holds format ${marker.toString().slice(0, 20)}, which a newer Skerry wrote; this one reads format ${VERSION}. ` +
      "Run the newer Skerry, or restore a backup from before the upgrade",
  );
}

/** Gives a store that has no version this one. */
export async function markFormat(store: Store): Promise<void> {
  // A full etcd refuses even a write whose guard fails, and the server has to start on one.
  if ((await store.read(FORMAT_KEY)).value) return;
  const writes = [{ key: FORMAT_KEY, value: Buffer.from(`${VERSION}`) }];
  await store.commit({ guards: new Map([[FORMAT_KEY, 0]]), writes });
}

export const prefixOf = ({ group, plural }: Kind): string => `${OBJECTS}${group || "core"}/${plural}/`;

export const storeKey = (kind: Kind, reference: Reference): string => prefixOf(kind) + keyOf(reference);

/** The part of a key that names its kind. */
export const prefixIn = (key: string): string => `${key.split("/", 5).join("/")}/`;

/** Turns objects into stored values and back. A value begins with a line that names its version and encoding. */
export interface Codec {
  encode(key: string, object: Resource): Buffer;
  decode(key: string, value: Buffer): Resource;
}

const PLAIN = `skerry/${VERSION} json\n`;

export const plainCodec: Codec = {
  // The resourceVersion is the revision of the write, which is not known until the value is stored.
  encode: (_key, object) =>
    Buffer.from(PLAIN + JSON.stringify({ ...object, metadata: { ...object.metadata, resourceVersion: undefined } })),
  decode(key, value) {
    if (value.toString("latin1", 0, PLAIN.length) !== PLAIN) {
      throw new UnreadableStore(`${key} in etcd is not in format ${VERSION}; run the Skerry that wrote it`);
    }
    try {
      const object: Resource = JSON.parse(value.toString("utf8", PLAIN.length));
      if (object.metadata.name) return object;
    } catch {}
    throw new UnreadableStore(`${key} in etcd is damaged; restore it from a backup, or delete it with etcdctl`);
  },
};
