import { isReady, isVerdict, stalled, type Verdict, verdictOf } from "../../resources/definition/conditions.ts";
import { Image } from "../../resources/image.ts";
import { isShared, Pool } from "../../resources/pool.ts";
import { bytesOf } from "../../resources/values/size.ts";
import { lackOfRoom, type Volume } from "../../resources/volume.ts";
import type { View } from "../../runtime/mirror.ts";
import { access } from "../access.ts";

/** What keeps such a volume from being made, on any node. */
export function volumeObstacle(spec: Volume["spec"], namespace: string | undefined, view: View): Verdict | undefined {
  const pool = access(view, Pool, spec.pool, namespace);
  if (isVerdict(pool)) return pool;
  if (spec.shareable && !isShared(pool)) {
    return stalled("NotShareable", `Pool ${spec.pool} is Local, and only a Ceph pool has shareable Volumes; name one`);
  }
  const full = lackOfRoom(pool);
  if (full) return full;
  const name = spec.source?.image;
  if (!name) return undefined;

  const image = access(view, Image, name, namespace);
  if (isVerdict(image)) return image;
  if (!isReady(image)) {
    const { state, message } = verdictOf(image);
    const detail = message ? `: ${message}` : "";
    return {
      state: state === "Stalled" ? state : "Reconciling",
      reason: "ImageNotReady",
      message: `waiting for Image ${name}${detail}`,
    };
  }
  const least = image.status.size;
  if (!spec.size || !least || bytesOf(spec.size) >= bytesOf(least)) return undefined;
  return stalled("TooSmall", `a size of ${spec.size} cannot hold Image ${name}; ask for ${least} or more`);
}
