import { isCurrent, isReady, verdictOf } from "../../resources/definition/conditions.ts";
import { isDeleting, type Reference } from "../../resources/definition/metadata.ts";
import { Network } from "../../resources/network.ts";
import { DEFAULT_POOL, Pool } from "../../resources/pool.ts";
import { VirtualMachine } from "../../resources/virtual-machine.ts";
import { tiedTo, Volume } from "../../resources/volume.ts";
import { isApiError } from "../../runtime/api-error.ts";
import { sizeOf } from "../../runtime/extents.ts";
import { waitFor } from "../../runtime/wait.ts";
import { withProgress } from "../progress.ts";
import type { Session } from "../session.ts";
import { sendContent, whenOpen } from "../upload-volume.ts";
import type { ImportPlan, PlannedVolume } from "./import-plan.ts";
import { verified } from "./package.ts";

/**
 * The fingerprint of the files. A Volume has it only until its VM exists, since a guest may write to it from then on;
 * so a Volume with the mark is one that an interrupted import can take up.
 */
const IMPORT = "skerry.dev/import";

const marked = <T extends { metadata: { annotations: object } }>(manifest: T, mark: string) => ({
  ...manifest,
  metadata: { ...manifest.metadata, annotations: { ...manifest.metadata.annotations, [IMPORT]: mark } },
});

const markOf = ({ metadata }: Volume | VirtualMachine) => metadata.annotations?.[IMPORT];

/** Finds what would stop the import, before hours are spent on its disks. Resolves to whether the VM is there already. */
export async function checkCluster({ client }: Session, { vm, volumes, fingerprint }: ImportPlan): Promise<boolean> {
  const { name } = vm.metadata;
  const present = await client.find(VirtualMachine, vm.metadata);
  if (present && (markOf(present) !== fingerprint || isDeleting(present))) {
    throw new Error(`VM ${name} exists already, and is not from these files. Choose another name with --name`);
  }
  if (present) return true;
  for (const { manifest } of volumes) {
    const volume = await client.find(Volume, manifest.metadata);
    if (!volume || (markOf(volume) && !isDeleting(volume))) continue;
    throw new Error(
      `Volume ${volume.metadata.name} exists already, and an import never replaces data. Choose another name with --name`,
    );
  }
  const needs = [
    ...(vm.spec.interfaces ?? []).map(({ network = "" }) => ({ kind: Network, name: network, flag: "--network" })),
    ...volumes
      .slice(0, 1)
      .map(({ manifest }) => ({ kind: Pool, name: manifest.spec.pool ?? DEFAULT_POOL, flag: "--pool" })),
  ];
  for (const { kind, name, flag } of needs) {
    const lookup = kind === Pool ? client.find(Pool, { name }) : client.find(Network, { name });
    // Whoever may not look is left to hear it from the VM.
    const found = await lookup.catch((error) => isApiError(error, "Forbidden") || Promise.reject(error));
    if (!found) throw new Error(`there is no ${kind.kind} ${name}; create it, or choose another with ${flag}`);
  }
  await client.apply(VirtualMachine, vm, { fieldManager: "kubectl-skerry", dryRun: true });
  return false;
}

/** Makes the Volumes, and then the VM, so that no guest starts on a part of its disks. */
export async function createObjects(session: Session, { vm, volumes, fingerprint }: ImportPlan): Promise<void> {
  let nodeName: string | undefined;
  for (const planned of volumes) {
    const { name } = planned.manifest.metadata;
    // A VM runs where its Local Volumes are, so they all follow the first.
    nodeName ??= planned.manifest.spec.nodeName;
    nodeName = tiedTo(await withProgress(name, (show) => fill(session, planned, nodeName, show)));
    console.log(`volume.skerry.dev/${name} ${planned.parts.length > 0 ? "imported" : "created"}`);
  }
  await session.client.create(VirtualMachine, marked(vm, fingerprint));
}

async function fill(
  session: Session,
  planned: PlannedVolume,
  nodeName: string | undefined,
  show: (news: string) => void,
) {
  const { client, clock } = session;
  const { manifest, parts, raw, fingerprint } = planned;
  const reference: Reference = manifest.metadata;
  const { name } = reference;
  const present = await client.find(Volume, reference);
  const wayOut = `Delete it, and run this again: kubectl delete volume ${name} -n ${reference.namespace}`;
  const leftOver = (how: string) => new Error(`Volume ${name} is left from an interrupted import ${how}. ${wayOut}`);
  const pool = manifest.spec.pool ?? DEFAULT_POOL;
  if (present && (present.spec.pool !== pool || (nodeName && (tiedTo(present) ?? nodeName) !== nodeName))) {
    throw leftOver("into another pool or node");
  }
  if (present && !present.spec.source !== !manifest.spec.source) throw leftOver("of another file");
  if (!present) await client.create(Volume, marked({ ...manifest, spec: { ...manifest.spec, nodeName } }, fingerprint));

  const volume = await whenOpen(session, reference, show);
  const isSame = markOf(volume) === fingerprint;
  if (volume.status.path) {
    if (!isSame) throw leftOver("of another file");
    return waitFor(client, Volume, reference, isReady, { clock });
  }
  if (!isSame) {
    const { metadata, spec } = marked(manifest, fingerprint);
    await client.patch(Volume, reference, {
      metadata: { annotations: metadata.annotations },
      spec: { size: spec.size },
    });
    await whenOpen(session, reference, show);
  }
  return sendContent(session, reference, { chunks: verified(parts), length: sizeOf(parts), raw }, show);
}

/** Takes the marks off the Volumes, and waits until the VM is as declared. */
export async function finishImport({ client, clock }: Session, { vm, volumes }: ImportPlan): Promise<void> {
  for (const { manifest } of volumes) {
    const volume = await client.find(Volume, manifest.metadata);
    if (volume && markOf(volume))
      await client.patch(Volume, manifest.metadata, { metadata: { annotations: { [IMPORT]: null } } });
  }
  const { name } = vm.metadata;
  await withProgress(name, (show) => {
    function isUp(now: VirtualMachine): boolean {
      const { state, reason, message } = verdictOf(now);
      if (state === "Stalled") throw new Error(`VM ${name} is imported, but does not start: ${message}`);
      if (state !== "Ready" && reason !== "New") show(message);
      return isCurrent(now) && isReady(now);
    }
    return waitFor(client, VirtualMachine, vm.metadata, isUp, { clock });
  });
}
