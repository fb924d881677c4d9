import type { ComponentChildren, VNode } from "preact";
import { useLayoutEffect, useRef, useState } from "preact/hooks";
import { ApiError } from "../../runtime/api-error.ts";
import { messageOf } from "../../runtime/errors.ts";
import { Cell, useCell } from "../cell.ts";
import { route } from "../route.ts";
import { Notice } from "./status.tsx";
import { tell } from "./toasts.tsx";

const current = new Cell<VNode | undefined>(undefined);
route.listen(() => current.set(undefined));

export const open = (dialog: VNode): void => current.set(dialog);

export const Dialogs = () => useCell(current) ?? null;

/** A refusal, with each wrong field on a line of its own. */
export function Refusal({ error }: { error: unknown }) {
  const causes = (error instanceof ApiError && error.details?.causes?.filter(({ field }) => field)) || [];
  return (
    <Notice tone="bad">
      {causes.length === 0 && messageOf(error)}
      {causes.map(({ field, message }) => (
        <div key={`${field} ${message}`}>
          <code>{field}</code> {message}
        </div>
      ))}
    </Notice>
  );
}

interface Props {
  title: string;
  /** The word on the button that does it. */
  verb: string;
  danger?: boolean | undefined;
  disabled?: boolean | undefined;
  wide?: boolean | undefined;
  /** Resolves to what to tell the user as the dialog closes, or to undefined where it is to stay open. */
  submit(): Promise<string | undefined>;
  children?: ComponentChildren;
}

export function Dialog({ title, verb, danger, disabled, wide, submit, children }: Props) {
  const element = useRef<HTMLDialogElement>(null);
  const [busy, setBusy] = useState(false);
  const [error, setError] = useState<unknown>();
  useLayoutEffect(() => element.current?.showModal(), []);

  async function carryOut(event: Event) {
    event.preventDefault();
    if (busy || disabled) return;
    setBusy(true);
    setError(undefined);
    try {
      const done = await submit();
      if (!done) return;
      element.current?.close();
      tell(done);
    } catch (refusal) {
      if (element.current?.open) setError(refusal);
      else tell(`${title}: ${messageOf(refusal)}`, true);
    } finally {
      setBusy(false);
    }
  }

  return (
    <dialog ref={element} class={wide ? "wide" : ""} aria-label={title} onClose={() => current.set(undefined)}>
      <form onSubmit={carryOut}>
        <h2>{title}</h2>
        {children}
        {error !== undefined && <Refusal error={error} />}
        <footer>
          <button type="button" onClick={() => element.current?.close()}>
            Cancel
          </button>
          <button type="submit" class={danger ? "danger" : "primary"} disabled={disabled} aria-busy={busy}>
            {verb}
          </button>
        </footer>
      </form>
    </dialog>
  );
}
