import { createHash } from "node:crypto";
import { createReadStream } from "node:fs";
import { stat } from "node:fs/promises";
import { Readable } from "node:stream";
import { text } from "node:stream/consumers";
import { isCurrent, isReady, verdictOf } from "../resources/definition/conditions.ts";
import { AWAITING_UPLOAD, Image } from "../resources/image.ts";
import { type Client, pathOf } from "./client.ts";
import { minutes } from "./clock.ts";
import { waitFor } from "./wait.ts";

export interface UploadProgress {
  step: "checksum" | "upload";
  done: number;
  total: number;
}

/**
 * Makes a local file the Image `name`, and resolves when that is Ready. It can be run again after a failure.
 * An Image of that name with another checksum is left alone.
 */
export async function uploadImage(
  client: Client,
  name: string,
  file: string,
  onProgress: (progress: UploadProgress) => void = () => {},
): Promise<Image> {
  const found = await stat(file);
  if (!found.isFile()) throw new Error(`${file} is not a file`);
  async function* read(step: UploadProgress["step"]) {
    let done = 0;
    for await (const chunk of createReadStream(file, { highWaterMark: 2 ** 20 })) {
      done += chunk.length;
      onProgress({ step, done, total: found.size });
      yield chunk;
    }
  }
  const hash = createHash("sha256");
  for await (const chunk of read("checksum")) hash.update(chunk);
  const sha256 = hash.digest("hex");

  const reference = { name };
  const { spec } =
    (await client.find(Image, reference)) ??
    (await client.create(Image, { metadata: reference, spec: { source: { sha256 } } }));
  if (spec.source.sha256?.toLowerCase() !== sha256) {
    throw new Error(
      `Image ${name} expects ${spec.source.sha256 ? `sha256 ${spec.source.sha256}` : "a Volume"}, but ${file} has ${sha256}. ` +
        "Choose another name, or correct the Image's spec.source.sha256",
    );
  }

  const open = (image: Image) =>
    isCurrent(image) && (verdictOf(image).reason === AWAITING_UPLOAD || verdictOf(image).state !== "Reconciling");
  const image = await waitFor(client, Image, reference, open);
  if (isReady(image)) return image;
  const answer = await client.send({
    method: "PUT",
    path: pathOf(Image, reference, "content"),
    headers: { "content-type": "application/octet-stream", "content-length": String(found.size) },
    body: Readable.from(read("upload")),
    // The answer comes only once the node has converted the image.
    patience: minutes(60),
  });
  await text(answer);
  return waitFor(client, Image, reference, isReady);
}
