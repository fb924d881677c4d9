import type { ComponentChildren } from "preact";
import type { Resource } from "../../resources/definition/metadata.ts";
import { syncOf } from "../../runtime/git-sync/marks.ts";
import { GitNotice } from "../objects/git-notice.tsx";
import type { Action } from "../widgets/actions.tsx";
import { Dialog, open } from "../widgets/dialog.tsx";
import { attempt } from "../widgets/toasts.tsx";

interface Change extends Omit<Action, "run"> {
  /** What follows from it. Left out: it is done without asking, unless Git manages the object. */
  warning?: ComponentChildren;
  done: string;
  work(): Promise<unknown>;
}

/** An action that changes what is declared of an object. */
export const changing = (object: Resource, { warning, done, work, ...action }: Change): Action => ({
  ...action,
  run() {
    if (!warning && !syncOf(object)) return attempt(work(), done);
    const { label, danger } = action;
    open(
      <Dialog
        title={`${label}: ${object.metadata.name}`}
        verb={label}
        danger={danger}
        submit={() => work().then(() => done)}
      >
        <GitNotice object={object} />
        {warning && <p>{warning}</p>}
      </Dialog>,
    );
  },
});
