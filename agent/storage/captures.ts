import { waiting } from "../../resources/definition/conditions.ts";
import { isDeleting, ownersOf } from "../../resources/definition/metadata.ts";
import { Image } from "../../resources/image.ts";
import { awaitedCapture } from "../../resources/image-capture.ts";
import { Pool } from "../../resources/pool.ts";
import { type Part, Snapshot } from "../../resources/snapshot.ts";
import { bytesOf } from "../../resources/values/size.ts";
import { seconds, sleep } from "../../runtime/clock.ts";
import { messageOf } from "../../runtime/errors.ts";
import { type Context, reconciler, watch } from "../../runtime/reconciler.ts";
import type { Host } from "../host.ts";
import { bytesTakenBy, copyDeadline, requireRoom } from "../snapshots/files.ts";
import { Jobs } from "../snapshots/jobs.ts";
import { rbdOf } from "../snapshots/parts.ts";

const RETRY = seconds(10);

/** Makes the file of each Image whose source is a Volume, from the Snapshot that this node has taken of that. */
export function captures(signal: AbortSignal) {
  const jobs = new Jobs<string>(signal);
  return reconciler<Image, Host>({
    name: "captures",
    for: Image,
    reads: [Pool],
    watches: [watch(Snapshot, (snapshot) => ownersOf(snapshot).map(({ name }) => ({ name })))],
    listen: (_world, enqueue) => jobs.onNews((image) => enqueue([image])),
    absent: async (image) => void jobs.drop(image),
    reconcile(image, world) {
      const { metadata, status } = image;
      const reference = status.nodeName === world.nodeName && !isDeleting(image) && awaitedCapture(image);
      const snapshot = reference ? world.mirror.get(Snapshot, reference) : undefined;
      const part = snapshot?.status.takenAt && !isDeleting(snapshot) ? snapshot.status.volumes?.[0] : undefined;
      const id = part?.path;
      if ((jobs.find(metadata)?.id !== id && !jobs.drop(metadata)) || !part || !id) return {};

      const failed = jobs.find(metadata)?.ending;
      const pause = failed && "error" in failed ? RETRY : 0;
      if (pause) jobs.drop(metadata);
      const { ending } =
        jobs.find(metadata) ??
        jobs.begin(metadata, id, async (signal) => {
          await sleep(world.clock, pause, signal);
          return capture(image, part, { ...world, signal });
        });
      if (failed && "error" in failed) {
        return { verdict: waiting("CopyFailed", `${messageOf(failed.error)}. It is tried again`) };
      }
      if (ending && "value" in ending) return { status: { sha256: ending.value } };
      const retrying = status.conditions.some(({ reason }) => reason === "CopyFailed");
      return retrying ? {} : { verdict: waiting("Copying", `it is being copied from Volume ${part.name}`) };
    },
  });
}

function capture(image: Image, { pool, path = "", size }: Part, world: Context & Host): Promise<string> {
  const { images, bulk, run, dir, signal } = world;
  const rbd = rbdOf(pool, world);
  const from = rbd ? ["-f", "raw", rbd.forQemu(path)] : ["-f", "qcow2", path];
  return images.adopt(image, (file) =>
    bulk.run(async () => {
      signal.throwIfAborted();
      await requireRoom(dir, rbd ? await rbd.used(path) : await bytesTakenBy(path));
      await run("qemu-img", ["convert", "-O", "qcow2", ...from, file], {
        deadline: copyDeadline(bytesOf(size)),
        signal,
        tied: true,
      });
    }),
  );
}
