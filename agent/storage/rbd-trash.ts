import { ATTEMPT } from "./ceph-driver.ts";
import { Errno, failedWith, type Rbd } from "./rbd.ts";
import { BASE_NAME } from "./rbd-images.ts";

/**
 * Ceph clears a parent from its trash along with the last clone. It fails to where that removal is cut off, and where
 * the last two clones go at once, since each then sees the other's snapshot. Resolves to false while one is left that
 * another client has open.
 */
export async function clearTrash(rbd: Rbd): Promise<boolean> {
  const trash: { id: string; name: string; source: string }[] = JSON.parse(
    await rbd.quick("trash", "ls", "--all", "--long", "--format", "json", rbd.pool),
  );
  let clear = true;
  for (const { id, name, source } of trash) {
    // The other sources are a person, who may want it back, and a removal that is under way.
    if (source !== "USER_PARENT" || !(BASE_NAME.test(name) || ATTEMPT.test(`${rbd.pool}/${name}`))) continue;
    await rbd.slow(["trash", "rm", `${rbd.pool}/${id}`]).catch((error) => {
      if (failedWith(error, Errno.busy)) clear = false;
      else if (!failedWith(error, Errno.missing, Errno.hasSnapshots)) throw error;
    });
  }
  return clear;
}
