import { createReadStream } from "node:fs";
import type { Readable } from "node:stream";
import { ready, stalled, waiting } from "../../resources/definition/conditions.ts";
import { isDeleting } from "../../resources/definition/metadata.ts";
import { AWAITING_UPLOAD, Image } from "../../resources/image.ts";
import { awaitedCapture } from "../../resources/image-capture.ts";
import { Node } from "../../resources/node.ts";
import { formatSize, Mi } from "../../resources/values/size.ts";
import { Volume } from "../../resources/volume.ts";
import { ApiError } from "../../runtime/api-error.ts";
import { minutes, seconds } from "../../runtime/clock.ts";
import { messageOf } from "../../runtime/errors.ts";
import { indexBy } from "../../runtime/informer.ts";
import type { View } from "../../runtime/mirror.ts";
import { type Context, type Outcome, reconciler, watch, whenComeOrGone } from "../../runtime/reconciler.ts";
import type { Host } from "../host.ts";
import { BadImage } from "../intake/intake.ts";
import type { PeerCall } from "../peers/routes.ts";
import { checksumOf, type ImageStore } from "./image-store.ts";

/** No Image can have this name, so a pass for it only sweeps. */
const NO_IMAGE = { name: "-" };

const unmadeByImage = indexBy(Volume, ({ spec, status }) => (status.path ? [] : [spec.source?.image]));

const findByUid = (uid: string, view: View) =>
  view.all(Image).find((image) => image.metadata.uid === uid && !isDeleting(image));

async function forget(name: string, { downloads, images, findings, mirror }: Context & Host): Promise<void> {
  findings.forget("images", name);
  await downloads.drop(name);
  await images.sweep((uid) => findByUid(uid, mirror) !== undefined);
}

/** Fetches the Images that were given to this node, and copies from other nodes those that it needs or is to keep. */
export const images = reconciler<Image, Host>({
  name: "images",
  for: Image,
  reads: [Node],
  watches: [watch(Volume, ({ spec }) => (spec.source?.image ? [{ name: spec.source.image }] : []), whenComeOrGone)],
  listen({ images, downloads }, enqueue) {
    for (const source of [images, downloads]) source.onChange(({ metadata }) => enqueue([metadata]));
    // An Image may have been deleted while the agent was away.
    enqueue([NO_IMAGE]);
  },
  absent: ({ name }, context) => forget(name, context),
  async reconcile(image, context) {
    // Only the node that fetches it speaks for it.
    const speaks = image.status.nodeName === context.nodeName;
    const outcome = await obtain(image, speaks, context).catch((error) => {
      context.log.warn(messageOf(error), { image: image.metadata.name });
      return { verdict: waiting("Retrying", messageOf(error)), again: seconds(10) };
    });
    return speaks ? outcome : { again: outcome.again };
  },
});

async function obtain(image: Image, speaks: boolean, context: Context & Host): Promise<Outcome<Image>> {
  const { images, downloads, findings, mirror, nodeName } = context;
  const { name } = image.metadata;
  if (isDeleting(image)) {
    await forget(name, context);
    return { status: { removed: true } };
  }
  if (awaitedCapture(image)) return {};
  const kept = await images.find(image);
  if (kept) {
    await downloads.drop(name);
    await images.prune(image);
    await findings.note("images", image, async () => undefined);
    const status = { sha256: checksumOf(image), size: formatSize(kept.bytes), progress: undefined };
    return { verdict: ready("Ready"), status, again: minutes(1) };
  }
  findings.forget("images", name);
  const isCoordinator = mirror.get(Node, { name: nodeName })?.spec.role === "Coordinator";
  const wanted = speaks || isCoordinator || mirror.lookup(unmadeByImage, name).length > 0;
  const current = image.status.sha256 === checksumOf(image);
  const copies = (image.status.copies ?? []).filter((copy) => current && copy.nodeName !== nodeName);
  const { url } = image.spec.source;
  if (wanted && copies.length > 0) return downloads.pursue(image, { copies });
  if (speaks && url) return downloads.pursue(image, { url });
  await downloads.drop(name);
  if (image.spec.source.volume) return { verdict: stalled("NoCopy", "no ready node has its file; make a new Image") };
  const verdict = waiting(AWAITING_UPLOAD, `it has no URL, and waits for: kubectl skerry upload ${name} FILE`);
  return { verdict, status: { progress: undefined } };
}

/** Any node may need any Image. */
export async function sendCopy({ uid, query }: PeerCall, view: View, store: ImageStore): Promise<Readable> {
  const image = findByUid(uid, view);
  const kept = image && checksumOf(image) === query.get("sha256") && (await store.find(image));
  if (!kept) throw new ApiError(404, "NotFound", "that node has no copy of the Image");
  return createReadStream(kept.path, { highWaterMark: Mi });
}

export async function receiveUpload(uid: string, body: Readable, view: View, store: ImageStore): Promise<void> {
  const image = findByUid(uid, view);
  if (!image) throw new ApiError(409, "Conflict", "this node does not keep that Image; try again");
  try {
    // A refusal half way must leave the connection open for the answer.
    await store.receive(image, body.iterator({ destroyOnReturn: false }));
  } catch (error) {
    throw error instanceof BadImage
      ? new ApiError(422, error.reason, `Image ${image.metadata.name}: ${error.message}`)
      : error;
  }
}
