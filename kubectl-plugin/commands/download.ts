import { findPart } from "../../resources/snapshot.ts";
import { receiveFile } from "../../runtime/sparse-file.ts";
import { withProgress } from "../progress.ts";
import { readPart, saveThroughSnapshot } from "../saving.ts";
import type { Session } from "../session.ts";

export async function run(
  session: Session,
  { kind, name }: { kind: "volume" | "snapshot"; name: string },
  file: string,
  { volume }: { volume?: string },
): Promise<void> {
  if (volume && kind === "volume") throw new Error("--volume is for a Snapshot; leave it out");
  await saveThroughSnapshot(session, { kind, name }, file, async (snapshot, signal) => {
    const part = findPart(snapshot, volume);
    if (typeof part === "string") throw new Error(snapshot.status.takenAt ? `with --volume, ${part}` : part);
    await withProgress(part.name, (show) => receiveFile(readPart(session, snapshot, part, signal, show), file));
  });
  console.log(`${kind}.skerry.dev/${name} saved as ${file}`);
}
