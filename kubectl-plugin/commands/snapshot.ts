import { verdictOf } from "../../resources/definition/conditions.ts";
import type { Duration } from "../../runtime/clock.ts";
import type { Session } from "../session.ts";
import { createSnapshot, type Source, whenTaken } from "../snapshots.ts";

export async function run(
  session: Session,
  source: Source,
  name: string,
  flags: { timeout?: Duration },
): Promise<void> {
  const snapshot = await whenTaken(session, await createSnapshot(session, source, { name }), flags.timeout);
  const { message } = verdictOf(snapshot);
  if (message) console.error(`${name}: ${message}`);
  console.log(`snapshot.skerry.dev/${name} taken (${snapshot.status.consistency})`);
}
