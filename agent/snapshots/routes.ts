import { createReadStream } from "node:fs";
import { pipeline } from "node:stream/promises";
import { findPart, Snapshot } from "../../resources/snapshot.ts";
import { Mi } from "../../resources/values/size.ts";
import { ApiError } from "../../runtime/api-error.ts";
import { seconds, sleep } from "../../runtime/clock.ts";
import { diskBytes } from "../../runtime/disk-format.ts";
import { indexBy } from "../../runtime/informer.ts";
import type { PeerRoutes } from "../peers/routes.ts";
import { withBody } from "../streams/request-body.ts";
import { type Routes, sendSuccess } from "../streams/routes.ts";
import type { World } from "./fill.ts";
import { rbdOf } from "./parts.ts";
import { readQcow2, readRbd } from "./raw-stream.ts";

const snapshotsByUid = indexBy(Snapshot, ({ metadata }) => [metadata.uid]);

/** The node that fetches a part may hear of that before this one does. */
const PATIENCE = seconds(10);

/** Uploads and downloads, for the API server. */
export const contentRoutes = (world: World): Routes => ({
  async "PUT volumes/content"({ uid, query, request, response }) {
    const length = Number(request.headers["content-length"]);
    if (!(length > 0)) {
      throw new ApiError(
        411,
        "LengthRequired",
        "an upload needs a Content-Length above 0, which shows that it is whole",
      );
    }
    const format = query.get("format");
    if (format && format !== "raw") throw new ApiError(400, "BadRequest", "format must be raw, or be left out");
    await withBody(request, world.clock, (body) => world.copies.receive(uid, { body, length, raw: !!format }, world));
    sendSuccess(response);
  },

  async "GET snapshots/download"({ uid, query, response, signal }) {
    const [snapshot] = world.mirror.lookup(snapshotsByUid, uid);
    if (!snapshot || snapshot.status.released)
      throw new ApiError(409, "Conflict", "the Snapshot is not here; try again");
    const part = findPart(snapshot, query.get("volume") ?? undefined);
    if (typeof part === "string") throw new ApiError(409, "Conflict", part);
    const { path = "" } = part;
    const rbd = rbdOf(part.pool, world);
    const access = world.ceph.access();
    const bytes = rbd ? await rbd.size(path) : await diskBytes(path);
    if (bytes === undefined) throw new Error(`Ceph has no ${path} any more`);
    response.writeHead(200, { "content-type": "application/octet-stream", "content-length": bytes }).flushHeaders();
    await pipeline(rbd && access ? readRbd(path, access, signal) : readQcow2(path, bytes, world.run), response);
  },
});

/** A Snapshot's files go only to the nodes that the controller has named. */
export const partRoutes = ({ mirror, clock, nodeName }: World): PeerRoutes["requests"] => ({
  async "GET snapshots/part"({ node, uid, query }) {
    for (const began = clock.elapsed(); clock.elapsed() - began < PATIENCE; await sleep(clock, 20)) {
      const { readers, volumes } = mirror.lookup(snapshotsByUid, uid)[0]?.status ?? {};
      const part = volumes?.find(({ name, shared }) => name === query.get("volume") && !shared);
      if (part?.path && readers?.includes(node)) return createReadStream(part.path, { highWaterMark: Mi });
    }
    throw new ApiError(403, "Forbidden", `${nodeName} has no such Snapshot for ${node}`);
  },
});
