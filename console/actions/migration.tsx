import { useState } from "preact/hooks";
import { isReady } from "../../resources/definition/conditions.ts";
import type { Reference } from "../../resources/definition/metadata.ts";
import { isCancelled, isFinished, Migration } from "../../resources/migration.ts";
import { Node } from "../../resources/node.ts";
import type { VirtualMachine } from "../../resources/virtual-machine.ts";
import { useLive } from "../api/live.ts";
import { create, patch } from "../api/requests.ts";
import type { Can } from "../api/rights.ts";
import { inOrder } from "../format.ts";
import { type Action, offered } from "../widgets/actions.tsx";
import { Dialog } from "../widgets/dialog.tsx";
import { Check, Choice } from "../widgets/fields.tsx";
import { attempt } from "../widgets/toasts.tsx";

export const requestMove = ({ name, namespace }: Reference, terms: Partial<Migration["spec"]>) =>
  create(Migration, { metadata: { namespace, generateName: `${name}-` }, spec: { virtualMachine: name, ...terms } });

const METHODS = {
  Live: "The guest keeps running, and stands still for a moment as it changes sides.",
  LiveOrRestart: "The guest keeps running. Where that fails, it is shut down and started again on the other node.",
  Restart: "The guest is shut down, and started again on the other node.",
  Never: "",
};

export function MigrateDialog({ vm }: { vm: VirtualMachine }) {
  const { metadata, spec, status } = vm;
  const [target, setTarget] = useState("");
  const [permanent, setPermanent] = useState(false);
  const others = useLive(Node)
    .items.filter((node) => node.metadata.name !== status.nodeName && isReady(node) && !node.spec.unschedulable)
    .map((node) => node.metadata.name);
  const submit = () =>
    requestMove(metadata, { targetNode: target || undefined, permanent }).then(() => `${metadata.name} is to move`);
  return (
    <Dialog title={`Migrate ${metadata.name}`} verb="Migrate" submit={submit}>
      <p>
        It is on {status.nodeName}. {status.phase === "Running" && METHODS[spec.migration.method]}
      </p>
      <Choice
        label="To"
        value={target}
        set={setTarget}
        choices={[["", "The best node that fits"], ...others.sort(inOrder)]}
      />
      <Check label="Make that node its home" value={permanent} set={setPermanent} />
    </Dialog>
  );
}

export const migrationActions = (migration: Migration, can: Can): Action[] =>
  offered(
    !isFinished(migration) &&
      !isCancelled(migration) &&
      can("patch", Migration, migration.metadata) && {
        label: "Cancel the move",
        common: true,
        run: () => attempt(patch(Migration, migration, { spec: { cancel: true } }), "The move is being given up"),
      },
  );
