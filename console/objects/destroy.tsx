import type { ComponentChildren } from "preact";
import { useState } from "preact/hooks";
import { lossByDeletion } from "../../resources/data-loss.ts";
import type { Kind } from "../../resources/definition/kind.ts";
import { keyOf, type Resource } from "../../resources/definition/metadata.ts";
import { remove } from "../api/requests.ts";
import { counted } from "../format.ts";
import { Dialog, Refusal } from "../widgets/dialog.tsx";
import { TextField } from "../widgets/fields.tsx";
import { Notice } from "../widgets/status.tsx";
import { useResult } from "../widgets/use-result.ts";
import { GitNotice } from "./git-notice.tsx";
import { surroundingsOf } from "./surroundings.ts";

const MOST_NAMED = 50;

interface Props {
  title: string;
  verb: string;
  /** What has to be typed, where anything is lost. */
  name: string;
  /** Undefined while that is being found out. */
  lost: string[] | undefined;
  submit(): Promise<string>;
  children?: ComponentChildren;
}

/** Asks before something is done that cannot be undone. */
export function DestroyDialog({ name, lost, children, ...rest }: Props) {
  const [typed, setTyped] = useState("");
  return (
    <Dialog {...rest} danger disabled={!lost || (lost.length > 0 && typed !== name)}>
      {children}
      {lost && lost.length > 0 && (
        <>
          <Notice tone="bad">
            <strong>This is lost for good:</strong>
            <ul>
              {lost.slice(0, MOST_NAMED).map((one) => (
                <li key={one}>{one}</li>
              ))}
              {lost.length > MOST_NAMED && <li>and {counted(lost.length - MOST_NAMED, "more", "more")}</li>}
            </ul>
          </Notice>
          <TextField label={`Type ${name} to confirm`} value={typed} set={setTyped} />
        </>
      )}
    </Dialog>
  );
}

export function DeleteDialog({ kind, object }: { kind: Kind; object: Resource }) {
  const { value: lost, error } = useResult(async () => {
    const { all, whole } = await surroundingsOf(kind, object);
    const hidden = whole ? [] : ["any disks that go with it, which you have no right to list"];
    return [...lossByDeletion(all)(kind, object), ...hidden];
  }, []);
  const named = `${kind.kind} ${keyOf(object.metadata)}`;
  const submit = () => remove(kind, object).then(() => `${named} is being deleted`);
  return (
    <DestroyDialog title={`Delete ${named}?`} verb="Delete" name={object.metadata.name} lost={lost} submit={submit}>
      <GitNotice object={object} />
      <p>{kind.description}</p>
      {error !== undefined ? <Refusal error={error} /> : !lost && <p class="faint">Finding out what would be lost…</p>}
    </DestroyDialog>
  );
}
