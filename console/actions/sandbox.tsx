import { useState } from "preact/hooks";
import { isOver, Sandbox } from "../../resources/sandbox.ts";
import { patch } from "../api/requests.ts";
import type { Can } from "../api/rights.ts";
import { GitNotice } from "../objects/git-notice.tsx";
import { type Action, offered } from "../widgets/actions.tsx";
import { Dialog, open } from "../widgets/dialog.tsx";
import { TextField } from "../widgets/fields.tsx";
import { changing } from "./confirm.tsx";

function ExtendDialog({ sandbox }: { sandbox: Sandbox }) {
  const { metadata, spec, status } = sandbox;
  const [lifetime, setLifetime] = useState(spec.lifetime ?? status.terms?.lifetime ?? "");
  const submit = () => patch(Sandbox, sandbox, { spec: { lifetime } }).then(() => `${metadata.name} lasts ${lifetime}`);
  const hint = `Counted from when it was allocated. Its class allows ${status.terms?.maxLifetime}.`;
  return (
    <Dialog title={`Extend ${metadata.name}`} verb="Extend" submit={submit}>
      <GitNotice object={sandbox} />
      <TextField label="Lifetime" required value={lifetime} set={setLifetime} hint={hint} />
    </Dialog>
  );
}

export function sandboxActions(sandbox: Sandbox, can: Can): Action[] {
  const { metadata, spec, status } = sandbox;
  if (isOver(sandbox) || spec.released || !can("patch", Sandbox, metadata)) return [];
  return offered(
    status.phase === "Allocated" && {
      label: "Extend",
      common: true,
      run: () => open(<ExtendDialog sandbox={sandbox} />),
    },
    changing(sandbox, {
      label: "Release",
      common: true,
      danger: true,
      warning: "Its machine is destroyed, with every file on it, and the commands that run there are ended.",
      done: `${metadata.name} is being released`,
      work: () => patch(Sandbox, sandbox, { spec: { released: true } }),
    }),
  );
}
