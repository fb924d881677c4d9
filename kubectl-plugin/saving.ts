import { access, constants, rm } from "node:fs/promises";
import { dirname } from "node:path";
import { type Part, Snapshot } from "../resources/snapshot.ts";
import { bytesOf } from "../resources/values/size.ts";
import { pathOf } from "../runtime/client.ts";
import { aborted, minutes } from "../runtime/clock.ts";
import { messageOf } from "../runtime/errors.ts";
import { exists } from "../runtime/files.ts";
import { share } from "./progress.ts";
import type { Session } from "./session.ts";
import { createSnapshot, type Source, whenTaken } from "./snapshots.ts";

const ENDINGS = ["SIGINT", "SIGTERM", "SIGHUP"] as const;

/**
 * Has `save` make a new file from a Snapshot, by way of FILE.draft. A VM or a Volume is read through a Snapshot of its
 * own, so that the file shows one instant while a guest writes on. Neither that nor the draft outlasts an interruption.
 */
export async function saveThroughSnapshot(
  session: Session,
  { kind, name }: { kind: Source["kind"] | "snapshot"; name: string },
  file: string,
  save: (snapshot: Snapshot, signal: AbortSignal) => Promise<void>,
): Promise<void> {
  const { client, namespace } = session;
  if (await exists(file)) throw new Error(`${file} exists; remove it, or choose another name`);
  await access(dirname(file), constants.W_OK).catch(() => {
    throw new Error(`${dirname(file)} is no folder that you can write to`);
  });
  const interruption = new AbortController();
  for (const ending of ENDINGS) process.once(ending, () => interruption.abort());

  const own = kind !== "snapshot" && (await createSnapshot(session, { kind, name }, { generateName: "download-" }));
  try {
    const snapshot = own ? whenTaken(session, own) : client.get(Snapshot, { namespace, name });
    const saved = snapshot.then((taken) => save(taken, interruption.signal));
    await Promise.race([saved, aborted(interruption.signal)]);
    if (interruption.signal.aborted) throw new Error(`${name}: interrupted`);
  } finally {
    await rm(`${file}.draft`, { force: true });
    if (own) await client.delete(Snapshot, own.metadata).catch((error) => leftBehind(own, error));
  }
}

const leftBehind = ({ metadata: { name } }: Snapshot, error: unknown) =>
  console.error(`Snapshot ${name} is left behind (${messageOf(error)}). Run: kubectl delete snapshot ${name}`);

/** One disk of a Snapshot, raw. */
export async function* readPart(
  { client }: Session,
  { metadata }: Snapshot,
  { name, size }: Part,
  signal: AbortSignal,
  show: (news: string) => void,
): AsyncGenerator<Buffer> {
  const path = pathOf(Snapshot, metadata, "download");
  const body = await client.send({ method: "GET", path, query: { volume: name }, patience: minutes(2), signal });
  const total = bytesOf(size);
  let done = 0;
  try {
    for await (const chunk of body) {
      done += chunk.length;
      show(`receiving, ${share(done, total)}`);
      yield chunk;
    }
  } catch (error) {
    throw new Error(`${name}: the download broke off (${messageOf(error)}). Run it again`);
  }
}
