import { isDeleting, keyOf } from "../../resources/definition/metadata.ts";
import { Image } from "../../resources/image.ts";
import { digest } from "../../resources/inline-volumes.ts";
import { Pool } from "../../resources/pool.ts";
import { poolOf, type Volume } from "../../resources/volume.ts";
import { instancesByVolume } from "../../runtime/indexes.ts";
import type { View } from "../../runtime/mirror.ts";
import { readyNodes, reportOn } from "../reports.ts";

/** The node whose agent is to look after a Volume in a Ceph pool. Undefined while none can. */
export function keeperOf(volume: Volume, view: View): string | undefined {
  const { metadata, spec, status } = volume;
  const pool = view.get(Pool, { name: poolOf(volume) });
  const able = readyNodes(view).flatMap((node) => {
    const report = pool && reportOn(pool, "pools", node);
    return report && !report.problem && !isDeleting(node) ? [node.metadata.name] : [];
  });
  const holders = view
    .lookup(instancesByVolume, keyOf(metadata))
    .filter(
      ({ spec: { arrival, departure } }) => (arrival?.stage ?? "Arrived") === "Arrived" && departure?.stage !== "Left",
    )
    .sort((a, b) => b.spec.run - a.spec.run)
    .map(({ spec }) => spec.nodeName);
  const image = spec.source?.image ? view.get(Image, { name: spec.source.image }) : undefined;
  // A disk is made to the end where it was begun. An Image's own node has its file, and imports it once for all.
  const first = status.path ? [] : [status.nodeName, image?.status.nodeName];
  const copying = [status.nextCopy?.nodeName, status.oldCopy?.nodeName];
  const stays = spec.shareable && holders.includes(status.nodeName ?? "") ? [status.nodeName] : [];
  const preferred = [...copying, ...first, ...stays, ...holders, status.nodeName].find(
    (name) => name && able.includes(name),
  );
  return preferred ?? able[Number.parseInt(digest(metadata.uid).slice(0, 8), 16) % able.length];
}
