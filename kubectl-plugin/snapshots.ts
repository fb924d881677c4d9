import { verdictOf } from "../resources/definition/conditions.ts";
import { Snapshot } from "../resources/snapshot.ts";
import { VirtualMachine } from "../resources/virtual-machine.ts";
import { Volume } from "../resources/volume.ts";
import { type Duration, minutes } from "../runtime/clock.ts";
import { waitFor } from "../runtime/wait.ts";
import { withProgress } from "./progress.ts";
import type { Session } from "./session.ts";

/** Copying a large disk takes hours. */
export const LONGEST_COPY = minutes(24 * 60);

export interface Source {
  kind: "vm" | "volume";
  name: string;
}

/** A Snapshot would wait for a source that does not exist, which here is more likely a slip of the hand. */
export async function createSnapshot(
  { client, namespace }: Session,
  { kind, name }: Source,
  named: { name: string } | { generateName: string },
): Promise<Snapshot> {
  await (kind === "vm" ? client.get(VirtualMachine, { namespace, name }) : client.get(Volume, { namespace, name }));
  const spec = kind === "vm" ? { virtualMachine: name } : { volume: name };
  return client.create(Snapshot, { metadata: { namespace, ...named }, spec });
}

export function whenTaken({ client, clock }: Session, { metadata }: Snapshot, timeout: Duration = LONGEST_COPY) {
  return withProgress(metadata.name, (show) => {
    function isTaken(snapshot: Snapshot): boolean {
      const { state, reason, message } = verdictOf(snapshot);
      if (state === "Stalled") throw new Error(`${metadata.name}: ${message}`);
      if (state !== "Ready" && reason !== "New") show(message);
      return snapshot.status.takenAt !== undefined;
    }
    return waitFor(client, Snapshot, metadata, isTaken, { timeout, clock });
  });
}
