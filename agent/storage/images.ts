import type { Readable } from "node:stream";
import { ready, waiting } from "../../resources/definition/conditions.ts";
import { isDeleting } from "../../resources/definition/metadata.ts";
import { AWAITING_UPLOAD, Image } from "../../resources/image.ts";
import { formatSize } from "../../resources/values/size.ts";
import { ApiError } from "../../runtime/api-error.ts";
import { minutes } from "../../runtime/clock.ts";
import type { View } from "../../runtime/mirror.ts";
import { reconciler } from "../../runtime/reconciler.ts";
import type { Host } from "../host.ts";
import { BadImage, checksumOf, type ImageStore } from "./image-store.ts";

/** Fetches, verifies and keeps the Images that were given to this node. */
export const images = reconciler<Image, Host>({
  name: "images",
  for: Image,
  reportsFailures: true,
  listen({ images, downloads }, enqueue) {
    for (const source of [images, downloads]) source.onChange(({ metadata }) => enqueue([metadata]));
  },
  absent: ({ name }, { downloads }) => downloads.drop(name),
  async reconcile(image, { images, downloads, nodeName }) {
    const { name } = image.metadata;
    if (image.status.nodeName !== nodeName) return {};
    if (isDeleting(image)) {
      await downloads.drop(name);
      await images.remove(image);
      return { status: { removed: true } };
    }
    const kept = await images.find(image);
    const { url } = image.spec.source;
    if (kept || !url) await downloads.drop(name);
    if (kept) {
      await images.prune(image);
      return {
        verdict: ready("Ready"),
        status: { sha256: checksumOf(image), size: formatSize(kept.bytes) },
        again: minutes(1),
      };
    }
    if (url) return downloads.pursue(image, url);
    return { verdict: waiting(AWAITING_UPLOAD, `it has no URL, and waits for: kubectl skerry upload ${name} FILE`) };
  },
});

export async function receiveUpload(uid: string, body: Readable, view: View, store: ImageStore): Promise<void> {
  const image = view.all(Image).find(({ metadata }) => metadata.uid === uid);
  if (!image || isDeleting(image)) throw new ApiError(409, "Conflict", "this node does not keep that Image; try again");
  try {
    // A refusal half way must leave the connection open for the answer.
    await store.receive(image, body.iterator({ destroyOnReturn: false }));
  } catch (error) {
    throw error instanceof BadImage
      ? new ApiError(422, error.reason, `Image ${image.metadata.name}: ${error.message}`)
      : error;
  }
}
