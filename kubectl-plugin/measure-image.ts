import { Mi } from "../resources/values/size.ts";
import { chunksOf, type Extent, seekable } from "../runtime/extents.ts";
import { inspectImage, sizeByHead } from "../runtime/image-format.ts";
import { unpack } from "../runtime/unpack.ts";

/** A VHDX, which says its size latest, does so within its first few Mi. */
const HEAD = 8 * Mi;

/**
 * The size of the disk in a file, which is refused here where the node is sure to refuse it.
 * Of a compressed file, `known` is taken on trust; the node holds it to that.
 */
export async function measureImage(name: string, extents: Extent[], known?: number): Promise<number> {
  const found = await inspectImage(seekable(...extents));
  if ("refusal" in found) throw new Error(`${name}: ${found.refusal}`);
  if ("bytes" in found) return found.bytes;
  if (known) return known;
  async function* packed() {
    for (const extent of extents) yield* chunksOf(extent);
  }
  let head: Buffer[] | undefined = [];
  let length = 0;
  for await (const chunk of unpack(packed(), found.compression)) {
    length += chunk.length;
    head?.push(chunk);
    if (!head || length < HEAD) continue;
    const bytes = await sizeByHead(Buffer.concat(head));
    if (bytes) return bytes;
    head = undefined;
  }
  return (head && (await sizeByHead(Buffer.concat(head)))) ?? length;
}
