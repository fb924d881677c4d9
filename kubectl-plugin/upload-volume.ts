import { createReadStream } from "node:fs";
import { stat } from "node:fs/promises";
import { Readable } from "node:stream";
import { text } from "node:stream/consumers";
import { isCurrent, isReady, verdictOf } from "../resources/definition/conditions.ts";
import { formatSize, Mi } from "../resources/values/size.ts";
import { Volume } from "../resources/volume.ts";
import { AWAITING_CONTENT } from "../resources/volume-copies.ts";
import { pathOf } from "../runtime/client.ts";
import { identifyFile } from "../runtime/disk-format.ts";
import { waitFor } from "../runtime/wait.ts";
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
  { client, namespace, clock }: Session,
  name: string,
  file: string,
  { pool, size, raw }: VolumeFlags,
  show: (news: string) => void,
): Promise<void> {
  const found = await stat(file);
  if (!found.isFile()) throw new Error(`${file} is not a file`);
  const disk = raw && found.size > 0 ? { bytes: found.size } : await identifyFile(file);
  if ("refusal" in disk) throw new Error(`${file}: ${disk.refusal}`);

  const reference = { namespace, name };
  const spec = { ...(pool && { pool }), size: size ?? formatSize(disk.bytes), source: { upload: {} } };
  const volume = (await client.find(Volume, reference)) ?? (await client.create(Volume, { metadata: reference, spec }));
  if (!volume.spec.source?.upload || volume.status.path) {
    throw new Error(`Volume ${name} exists already, and an upload never replaces data. Choose another name`);
  }
  if (pool && pool !== volume.spec.pool) {
    throw new Error(`Volume ${name} awaits its upload in Pool ${volume.spec.pool}. Delete it, or leave --pool out`);
  }
  if (size && size !== volume.spec.size) await client.patch(Volume, reference, { spec: { size } });

  function awaits(now: Volume): boolean {
    const { state, reason, message } = verdictOf(now);
    if (state === "Stalled") throw new Error(`${name}: ${message}`);
    return isCurrent(now) && reason === AWAITING_CONTENT;
  }
  await waitFor(client, Volume, reference, awaits, { clock });

  async function* read() {
    let done = 0;
    for await (const chunk of createReadStream(file, { end: found.size - 1, highWaterMark: Mi })) {
      done += chunk.length;
      show(`sending, ${share(done, found.size)}`);
      yield chunk;
    }
    if (done < found.size) throw new Error(`${file} has shrunk meanwhile`);
    show("the node is checking and converting it");
  }
  const answer = await client.send({
    method: "PUT",
    path: pathOf(Volume, reference, "content"),
    query: { format: raw ? "raw" : undefined },
    headers: { "content-type": "application/octet-stream", "content-length": String(found.size) },
    body: Readable.from(read()),
    // The answer comes only once the node has converted the file.
    patience: LONGEST_COPY,
  });
  await text(answer);
  await waitFor(client, Volume, reference, isReady, { clock });
}
