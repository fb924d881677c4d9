import { ready, stalled, waiting } from "../../resources/definition/conditions.ts";
import { isDeleting } from "../../resources/definition/metadata.ts";
import { Pool } from "../../resources/pool.ts";
import { Snapshot } from "../../resources/snapshot.ts";
import { seconds, sleep } from "../../runtime/clock.ts";
import { messageOf } from "../../runtime/errors.ts";
import { exists } from "../../runtime/files.ts";
import { type Context, type Outcome, reconciler } from "../../runtime/reconciler.ts";
import type { Host } from "../host.ts";
import { Jobs } from "./jobs.ts";
import { removeParts } from "./parts.ts";
import { endBackup, type Taken, take } from "./take.ts";

type World = Context & Host;

/** A Snapshot that came much later than it was asked for would mislead, and its VM cannot start meanwhile. */
const MOST_ATTEMPTS = 3;
const RECHECK = seconds(60);

/** Takes and deletes the Snapshots that were given to this node. */
export function snapshots(signal: AbortSignal) {
  const jobs = new Jobs<Taken>(signal);
  /** By guest: the last take in line. */
  const lines = new Map<string, Promise<unknown>>();

  function inLine<T>(guest: string, work: () => Promise<T>): Promise<T> {
    const done = (lines.get(guest) ?? Promise.resolve()).then(work);
    const turn: Promise<unknown> = done.catch(() => {}).then(() => lines.get(guest) === turn && lines.delete(guest));
    lines.set(guest, turn);
    return done;
  }

  function pursue(snapshot: Snapshot, world: World): Outcome<Snapshot> {
    const { metadata, status } = snapshot;
    const { ending } =
      jobs.find(metadata) ??
      jobs.begin(metadata, metadata.uid, (signal) =>
        inLine(status.guest ?? metadata.uid, () => persevere(snapshot, { ...world, signal })),
      );
    if (!ending) return {};
    if ("error" in ending) {
      const failure = `${messageOf(ending.error)}. Delete this Snapshot, and make another`;
      return { verdict: stalled("Failed", failure), status: { failure } };
    }
    const { facts, lapse } = ending.value;
    return { verdict: ready("Taken", lapse && `it is as after a power cut, because ${lapse}`), status: facts };
  }

  async function clear(snapshot: Snapshot, world: World): Promise<void> {
    const { guest, takenAt } = snapshot.status;
    if (guest && !takenAt && !lines.has(guest)) await inLine(guest, () => endBackup(guest, world));
    await removeParts(snapshot, world);
  }

  return reconciler<Snapshot, Host>({
    name: "snapshots",
    for: Snapshot,
    reads: [Pool],
    // The drivers limit their own work, so that a pool that hangs holds up no other.
    concurrency: 1024,
    reportsFailures: true,
    listen: (_world, enqueue) => jobs.onNews((snapshot) => enqueue([snapshot])),
    absent: async (snapshot) => void jobs.drop(snapshot),
    async reconcile(snapshot, world) {
      const { metadata, status } = snapshot;
      const open = !status.takenAt && !status.failure && !status.released;
      const job = jobs.find(metadata);
      if (job && !(open && job.id === metadata.uid) && !jobs.drop(metadata)) return {};
      if (open) return signal.aborted ? {} : pursue(snapshot, world);
      if (status.removed) return {};
      if (status.released) {
        await clear(snapshot, world);
        return { verdict: waiting("Deleting", "its data is gone"), status: { removed: true } };
      }
      if (isDeleting(snapshot)) return {};
      if (!status.failure) return inspect(snapshot);
      await clear(snapshot, world);
      return { verdict: stalled("Failed", status.failure) };
    },
  });
}

async function persevere(snapshot: Snapshot, world: World): Promise<Taken> {
  for (let attempts = 1; ; attempts++) {
    world.signal.throwIfAborted();
    try {
      return await take(snapshot, world);
    } catch (error) {
      if (attempts === MOST_ATTEMPTS || world.signal.aborted) throw error;
      world.log.warn(messageOf(error), { snapshot: snapshot.metadata.name });
      await sleep(world.clock, seconds(attempts), world.signal);
    }
  }
}

async function inspect({ status }: Snapshot): Promise<Outcome<Snapshot>> {
  for (const { shared, path = "" } of status.volumes ?? []) {
    if (shared || (await exists(path))) continue;
    return {
      verdict: stalled("FileMissing", `${path} is gone. Mount its pool or restore the file`),
      again: seconds(5),
    };
  }
  const intact = status.conditions.some(({ reason }) => reason === "Taken");
  return { verdict: intact ? undefined : ready("Taken"), again: RECHECK };
}
