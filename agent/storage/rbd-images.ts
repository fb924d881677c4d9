import type { Image } from "../../resources/image.ts";
import { Mi } from "../../resources/values/size.ts";
import { checksumOf } from "./image-store.ts";
import { Errno, FEATURES, failedWith, type Rbd, unless } from "./rbd.ts";

// An Image is in a pool as an RBD image, of which its Volumes are clones. The snapshot is made last, and says that it is
// whole. Whoever fills it writes the same bytes, so an import may be cut off, taken up again, or run on two nodes at once.

export const BASE_NAME = /^image-[0-9a-f-]{36}-[0-9a-f]{16}$/;

const baseOf = (image: Image, { pool }: Rbd) => `${pool}/image-${image.metadata.uid}-${checksumOf(image).slice(0, 16)}`;

export const snapshotOf = (image: Image, rbd: Rbd): string => `${baseOf(image, rbd)}@whole`;

export async function importImage(image: Image, file: string, bytes: number, rbd: Rbd): Promise<void> {
  const base = baseOf(image, rbd);
  const create = () => rbd.quick("create", ...FEATURES, "--size", `${bytes / Mi}M`, base);
  try {
    await create();
  } catch (error) {
    if (!failedWith(error, Errno.exists)) throw error;
    if ((await rbd.size(base)) === undefined) {
      // Its name was taken, and then the making of it was cut off.
      await rbd.slow(["rm", base]).catch(unless(Errno.missing));
      await create();
    }
  }
  await rbd.fill(base, file);
  await rbd.quick("snap", "create", snapshotOf(image, rbd)).catch(unless(Errno.exists));
}

/** Removes the imports of Images that are gone or have changed. `images` is asked last, so that it knows of every import. */
export async function sweepImages(rbd: Rbd, images: () => Promise<Image[]>): Promise<void> {
  const imports = (await rbd.list()).filter((path) => BASE_NAME.test(path.slice(rbd.pool.length + 1)));
  const wanted = imports.length > 0 ? (await images()).map((image) => baseOf(image, rbd)) : [];
  for (const base of imports) if (!wanted.includes(base)) await rbd.remove(base);
}
