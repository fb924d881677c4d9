import { access, constants, rm } from "node:fs/promises";
import { dirname } from "node:path";
import { findPart, Snapshot } from "../../resources/snapshot.ts";
import { bytesOf } from "../../resources/values/size.ts";
import { pathOf } from "../../runtime/client.ts";
import { aborted, minutes } from "../../runtime/clock.ts";
import { messageOf } from "../../runtime/errors.ts";
import { exists } from "../../runtime/files.ts";
import { receiveFile } from "../../runtime/sparse-file.ts";
import { share, withProgress } from "../progress.ts";
import type { Session } from "../session.ts";
import { createSnapshot, whenTaken } from "../snapshots.ts";

const ENDINGS = ["SIGINT", "SIGTERM", "SIGHUP"] as const;

export async function run(
  session: Session,
  { kind, name }: { kind: "volume" | "snapshot"; name: string },
  file: string,
  { volume }: { volume?: string },
): Promise<void> {
  const { client, namespace } = session;
  if (volume && kind === "volume") throw new Error("--volume is for a Snapshot; leave it out");
  if (await exists(file)) throw new Error(`${file} exists; remove it, or choose another name`);
  await access(dirname(file), constants.W_OK).catch(() => {
    throw new Error(`${dirname(file)} is no folder that you can write to`);
  });
  const interruption = new AbortController();
  for (const ending of ENDINGS) process.once(ending, () => interruption.abort());

  // A Volume is read through a Snapshot of its own, so that the file shows one instant while a guest writes on.
  const own = kind === "volume" && (await createSnapshot(session, { kind, name }, { generateName: "download-" }));
  try {
    const snapshot = own ? whenTaken(session, own) : client.get(Snapshot, { namespace, name });
    const saved = snapshot.then((taken) => save(session, taken, volume, file, interruption.signal));
    await Promise.race([saved, aborted(interruption.signal)]);
    if (interruption.signal.aborted) throw new Error(`${name}: interrupted`);
  } finally {
    await rm(`${file}.draft`, { force: true });
    if (own) await client.delete(Snapshot, own.metadata).catch((error) => leftBehind(own, error));
  }
  console.log(`${kind}.skerry.dev/${name} saved as ${file}`);
}

const leftBehind = ({ metadata: { name } }: Snapshot, error: unknown) =>
  console.error(`Snapshot ${name} is left behind (${messageOf(error)}). Run: kubectl delete snapshot ${name}`);

async function save(
  { client }: Session,
  snapshot: Snapshot,
  volume: string | undefined,
  file: string,
  signal: AbortSignal,
) {
  const part = findPart(snapshot, volume);
  if (typeof part === "string") throw new Error(snapshot.status.takenAt ? `with --volume, ${part}` : part);
  const path = pathOf(Snapshot, snapshot.metadata, "download");
  const body = await client.send({ method: "GET", path, query: { volume: part.name }, patience: minutes(2), signal });
  const total = bytesOf(part.size);
  await withProgress(part.name, async (show) => {
    async function* counted() {
      let done = 0;
      for await (const chunk of body) {
        done += chunk.length;
        show(`receiving, ${share(done, total)}`);
        yield chunk;
      }
    }
    await receiveFile(counted(), file).catch((error) => {
      throw new Error(`${part.name}: the download broke off (${messageOf(error)}). Run it again`);
    });
  });
}
