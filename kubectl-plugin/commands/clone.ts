import { isReady, verdictOf } from "../../resources/definition/conditions.ts";
import { ownedBy } from "../../resources/definition/metadata.ts";
import { digest, inlineVolume } from "../../resources/inline-volumes.ts";
import { type Part, Snapshot } from "../../resources/snapshot.ts";
import { VirtualMachine } from "../../resources/virtual-machine.ts";
import { HOLDS, MADE_FOR, Volume } from "../../resources/volume.ts";
import type { Duration } from "../../runtime/clock.ts";
import { waitFor } from "../../runtime/wait.ts";
import { CLONING, cloneOf, partsByDisk } from "../clone-of.ts";
import { withProgress } from "../progress.ts";
import type { Session } from "../session.ts";
import { createSnapshot, LONGEST_COPY, whenTaken } from "../snapshots.ts";

/** Each step finds what an earlier attempt has made, so a clone that was cut off is finished by running it again. */
export async function run(
  session: Session,
  from: string,
  name: string,
  { stopped, timeout = LONGEST_COPY }: { stopped?: boolean; timeout?: Duration },
): Promise<void> {
  const { client, namespace } = session;
  const original = await client.get(VirtualMachine, { namespace, name: from });
  const begun = await client.find(VirtualMachine, { namespace, name });
  if (begun && begun.metadata.annotations?.[CLONING] !== original.metadata.uid) {
    throw new Error(`there is a VM ${name} already; choose another name`);
  }
  const hasDisks = original.spec.disks.some(({ type }) => type !== "CDROM");
  const snapshot = hasDisks ? await snapshotFor(session, original, name, begun !== undefined, timeout) : undefined;

  let copy = begun;
  try {
    const parts = partsByDisk(original, snapshot?.status.volumes ?? []);
    copy ??= await client.create(VirtualMachine, cloneOf(original, name, parts));
    if (snapshot) {
      await client.patch(Snapshot, snapshot.metadata, { metadata: { ownerReferences: [ownedBy(copy)] } });
      await copyDisks(session, copy, snapshot, parts, timeout);
    }
  } catch (error) {
    if (copy) console.error(`${name} is unfinished, and Disabled. Run this again, or: kubectl delete vm ${name}`);
    else if (snapshot) await client.delete(Snapshot, snapshot.metadata);
    throw error;
  }
  const { state } = original.spec;
  await client.patch(VirtualMachine, copy.metadata, {
    metadata: { annotations: { [CLONING]: null } },
    spec: { state: stopped && state !== "Disabled" ? "Stopped" : state },
  });
  if (snapshot) await client.delete(Snapshot, snapshot.metadata);
  for (const caveat of caveatsOf(original)) console.error(`${name}: ${caveat}`);
  console.log(`virtualmachine.skerry.dev/${name} cloned from ${from}`);
}

const caveatsOf = ({ spec }: VirtualMachine) =>
  [
    !spec.cloudInit && "it has no cloudInit, so its guest keeps the original's host name and SSH host keys",
    spec.cloudInit?.networkConfig && "cloudInit.networkConfig is left out, since it is for the original's cards",
    spec.firmware === "efi" && "its UEFI variables are new",
    spec.tpm && "its TPM is new, so a disk that was sealed to the original's asks for its recovery key",
    spec.disks.some(({ type, volume }) => type === "CDROM" && volume) && "a CD drive that held a Volume is empty",
  ].filter(Boolean);

/** An attempt that did not get as far as the VM may be old, and its Snapshot is not what the disks hold now. */
async function snapshotFor(
  session: Session,
  original: VirtualMachine,
  copy: string,
  resumes: boolean,
  timeout: Duration,
) {
  const { client, namespace } = session;
  const { name: from, uid } = original.metadata;
  const generateName = `clone-${digest(uid, copy).slice(0, 12)}-`;
  const { items } = await client.list(Snapshot, { namespace, fieldSelector: `spec.virtualMachine=${from}` });
  const earlier = items.filter(({ metadata }) => metadata.name.startsWith(generateName) && !metadata.deletionTimestamp);
  if (resumes) {
    if (earlier[0]) return earlier[0];
    throw new Error(`the Snapshot for the unfinished ${copy} is gone. Run: kubectl delete vm ${copy}`);
  }
  for (const { metadata } of earlier) await client.delete(Snapshot, metadata);
  const asked = await createSnapshot(session, { kind: "vm", name: from }, { generateName });
  return whenTaken(session, asked, timeout).catch(async (error) => {
    await client.delete(Snapshot, asked.metadata);
    throw error;
  });
}

async function copyDisks(
  session: Session,
  copy: VirtualMachine,
  snapshot: Snapshot,
  parts: Map<string, Part>,
  timeout: Duration,
) {
  const { client, namespace, clock } = session;
  const volumes: Volume[] = [];
  for (const disk of copy.spec.disks) {
    const [part, inline] = [parts.get(disk.name), inlineVolume(copy, disk)];
    if (!part || !inline) continue;
    const labels = { [MADE_FOR]: copy.metadata.uid, [HOLDS]: inline.holds };
    const metadata = { namespace, name: inline.name, labels, ownerReferences: [ownedBy(copy)] };
    const source = { snapshot: { name: snapshot.metadata.name, volume: part.name } };
    // A VM's Local disks must share a node, and on the Snapshot's no data is copied.
    const nodeName = part.shared ? undefined : snapshot.status.nodeName;
    const found = await client.find(Volume, metadata);
    if (found && found.spec.source?.snapshot?.name !== source.snapshot.name) {
      throw new Error(`Volume ${inline.name} exists already, and is no copy of ${part.name}; choose another name`);
    }
    volumes.push(found ?? (await client.create(Volume, { metadata, spec: { ...inline.spec, source, nodeName } })));
  }
  for (const { metadata } of volumes) {
    await withProgress(metadata.name, (show) => {
      function isMade(volume: Volume): boolean {
        const { state, reason, message } = verdictOf(volume);
        if (state === "Stalled") throw new Error(`${metadata.name}: ${message}`);
        if (state !== "Ready" && reason !== "New") show(message);
        return isReady(volume);
      }
      return waitFor(client, Volume, metadata, isMade, { timeout, clock });
    });
  }
}
