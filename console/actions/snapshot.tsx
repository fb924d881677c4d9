import { useState } from "preact/hooks";
import { isDeleting, type Resource } from "../../resources/definition/metadata.ts";
import { isRollingBack, ROLLBACK, requestedRollback, rollbackRequest, Snapshot } from "../../resources/snapshot.ts";
import { Volume } from "../../resources/volume.ts";
import { create, patch } from "../api/requests.ts";
import type { Can } from "../api/rights.ts";
import { DestroyDialog } from "../objects/destroy.tsx";
import { type Action, offered } from "../widgets/actions.tsx";
import { Dialog, open } from "../widgets/dialog.tsx";
import { TextField } from "../widgets/fields.tsx";
import { attempt } from "../widgets/toasts.tsx";

function SnapshotDialog({ of: { kind, metadata } }: { of: Resource }) {
  const stamp = new Date().toISOString().replace(/\D/g, "");
  const [name, setName] = useState(`${metadata.name}-${stamp.slice(0, 8)}-${stamp.slice(8, 14)}`);
  const spec = kind === Volume.kind ? { volume: metadata.name } : { virtualMachine: metadata.name };
  const submit = () =>
    create(Snapshot, { metadata: { namespace: metadata.namespace, name }, spec }).then(
      () => `Snapshot ${name} is being taken`,
    );
  return (
    <Dialog title={`Snapshot of ${metadata.name}`} verb="Take snapshot" submit={submit}>
      <TextField label="Name" required value={name} set={setName} hint="It holds disks, and not a guest's memory." />
    </Dialog>
  );
}

export const snapshotOf = (object: Resource, can: Can): Action | false =>
  !isDeleting(object) &&
  can("create", Snapshot, { namespace: object.metadata.namespace }) && {
    label: "Snapshot",
    common: true,
    run: () => open(<SnapshotDialog of={object} />),
  };

export const volumeActions = (volume: Volume, can: Can): Action[] => offered(snapshotOf(volume, can));

const annotate = (snapshot: Snapshot, request: string | null) =>
  patch(Snapshot, snapshot, { metadata: { annotations: { [ROLLBACK]: request } } });

function RollbackDialog({ snapshot }: { snapshot: Snapshot }) {
  const { metadata, status } = snapshot;
  const number = Math.max((status.rollback?.number ?? 0) + 1, requestedRollback(snapshot));
  const since = new Date(status.takenAt ?? "").toLocaleString();
  return (
    <DestroyDialog
      title={`Roll back to ${metadata.name}?`}
      verb="Roll back"
      name={metadata.name}
      lost={status.volumes?.map(({ name }) => `all that was written to Volume ${name} since ${since}`)}
      submit={() => annotate(snapshot, rollbackRequest(snapshot, number)).then(() => "The rollback has been asked for")}
    >
      <p>No guest may be running on these Volumes. The snapshot itself stays.</p>
    </DestroyDialog>
  );
}

export function snapshotActions(snapshot: Snapshot, can: Can): Action[] {
  if (!snapshot.status.takenAt || isDeleting(snapshot) || !can("patch", Snapshot, snapshot.metadata)) return [];
  return [
    isRollingBack(snapshot)
      ? {
          label: "Cancel the rollback",
          common: true,
          run: () => attempt(annotate(snapshot, null), "The rollback is called off"),
        }
      : { label: "Roll back", common: true, danger: true, run: () => open(<RollbackDialog snapshot={snapshot} />) },
  ];
}
