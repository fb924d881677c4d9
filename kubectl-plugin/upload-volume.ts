import { Readable } from "node:stream";
import { text } from "node:stream/consumers";
import { isCurrent, isReady, verdictOf } from "../resources/definition/conditions.ts";
import type { Reference } from "../resources/definition/metadata.ts";
import { bytesOf, formatSize } from "../resources/values/size.ts";
import { Volume } from "../resources/volume.ts";
import { AWAITING_CONTENT } from "../resources/volume-copies.ts";
import { pathOf } from "../runtime/client.ts";
import { chunksOf, wholeFile } from "../runtime/extents.ts";
import { waitFor } from "../runtime/wait.ts";
import { measureImage } from "./measure-image.ts";
import { share } from "./progress.ts";
import type { Session } from "./session.ts";
import { LONGEST_COPY } from "./snapshots.ts";

export interface VolumeFlags {
  pool?: string;
  size?: string;
  raw?: boolean;
}

/** Makes a local file the Volume `name`, and resolves when that is Ready. It can be run again after a failure. */
export async function uploadVolume(
  session: Session,
  name: string,
  file: string,
  { pool, size, raw }: VolumeFlags,
  show: (news: string) => void,
): Promise<void> {
  const { client, namespace } = session;
  const whole = await wholeFile(file);
  const reference = { namespace, name };
  const present = await client.find(Volume, reference);
  const declared = size ?? present?.spec.size;
  const bytes =
    raw && whole.size > 0 ? whole.size : await measureImage(file, [whole], declared ? bytesOf(declared) : undefined);

  const spec = { ...(pool && { pool }), size: size ?? formatSize(bytes), source: { upload: {} } };
  const volume = present ?? (await client.create(Volume, { metadata: reference, spec }));
  if (!volume.spec.source?.upload || volume.status.path) {
    throw new Error(`Volume ${name} exists already, and an upload never replaces data. Choose another name`);
  }
  if (pool && pool !== volume.spec.pool) {
    throw new Error(`Volume ${name} awaits its upload in Pool ${volume.spec.pool}. Delete it, or leave --pool out`);
  }
  if (size && size !== volume.spec.size) await client.patch(Volume, reference, { spec: { size } });

  if ((await whenOpen(session, reference, show)).status.path) {
    throw new Error(`Volume ${name} has been filled by another upload meanwhile. Choose another name`);
  }
  await sendContent(session, reference, { chunks: chunksOf(whole), length: whole.size, raw }, show);
}

/** Resolves when the Volume takes a file, or has got one from an upload that was still under way. */
export async function whenOpen({ client, clock }: Session, reference: Reference, show: (news: string) => void) {
  function isOpen(volume: Volume): boolean {
    const { state, reason, message } = verdictOf(volume);
    if (state === "Stalled") throw new Error(`${reference.name}: ${message}`);
    return volume.status.path !== undefined || (isCurrent(volume) && reason === AWAITING_CONTENT);
  }
  const isBusy = (volume: Volume) => verdictOf(volume).reason === "Uploading";
  const volume = await waitFor(client, Volume, reference, (now) => isOpen(now) || isBusy(now), { clock });
  if (isOpen(volume)) return volume;
  show("waiting for an earlier upload to end");
  return waitFor(client, Volume, reference, isOpen, { clock, timeout: LONGEST_COPY });
}

/** Fills a Volume that awaits its upload, and resolves when it is Ready. Where `chunks` throws, it stays empty. */
export async function sendContent(
  { client, clock }: Session,
  reference: Reference,
  { chunks, length, raw }: { chunks: AsyncIterable<Buffer>; length: number; raw?: boolean | undefined },
  show: (news: string) => void,
): Promise<Volume> {
  let unreadable: unknown;
  async function* read() {
    let done = 0;
    try {
      for await (const chunk of chunks) {
        done += chunk.length;
        show(`sending, ${share(done, length)}`);
        yield chunk;
      }
    } catch (error) {
      unreadable = error;
      throw error;
    }
    show("the node is checking and converting it");
  }
  const answer = await client
    .send({
      method: "PUT",
      path: pathOf(Volume, reference, "content"),
      query: { format: raw ? "raw" : undefined },
      headers: { "content-type": "application/octet-stream", "content-length": String(length) },
      body: Readable.from(read(), { highWaterMark: 2 }),
      // The answer comes only once the node has converted the file.
      patience: LONGEST_COPY,
    })
    .catch((error) => Promise.reject(unreadable ?? error));
  await text(answer);
  return waitFor(client, Volume, reference, isReady, { clock });
}
