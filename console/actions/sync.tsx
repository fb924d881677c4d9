import { CONFIRM, GitSync, SYNC_REQUEST } from "../../resources/git-sync.ts";
import { patch } from "../api/requests.ts";
import type { Can } from "../api/rights.ts";
import { DestroyDialog } from "../objects/destroy.tsx";
import { type Action, offered } from "../widgets/actions.tsx";
import { open } from "../widgets/dialog.tsx";
import { attempt } from "../widgets/toasts.tsx";
import { changing } from "./confirm.tsx";

const requestSync = (sync: GitSync, confirmation?: string) =>
  patch(GitSync, sync, { metadata: { annotations: { [SYNC_REQUEST]: crypto.randomUUID(), [CONFIRM]: confirmation } } });

/** The code that it sends confirms only what it has shown. */
function ConfirmDialog({ sync }: { sync: GitSync }) {
  const { held = [], counts, confirmation } = sync.status;
  const unlisted = (counts?.held ?? 0) - held.length;
  const lost = held.map(({ object, action, reason }) => `${action} ${object}: ${reason}`);
  return (
    <DestroyDialog
      title={`Go ahead with what ${sync.metadata.name} holds?`}
      verb="Go ahead"
      name={sync.metadata.name}
      lost={unlisted > 0 ? [`${unlisted} changes that its status has no room to list`, ...lost] : lost}
      submit={() => requestSync(sync, confirmation).then(() => "The held changes are confirmed")}
    >
      <p>To keep things as they are, change the repository back instead.</p>
    </DestroyDialog>
  );
}

export function syncActions(sync: GitSync, can: Can): Action[] {
  if (!can("patch", GitSync, sync.metadata)) return [];
  const { suspend } = sync.spec;
  const { name } = sync.metadata;
  return offered(
    !suspend && { label: "Sync now", common: true, run: () => attempt(requestSync(sync), `${name} fetches now`) },
    !suspend &&
      sync.status.confirmation && {
        label: "Confirm held changes",
        common: true,
        danger: true,
        run: () => open(<ConfirmDialog sync={sync} />),
      },
    changing(sync, {
      label: suspend ? "Resume" : "Suspend",
      common: true,
      done: `${name} is ${suspend ? "resumed" : "suspended"}`,
      work: () => patch(GitSync, sync, { spec: { suspend: !suspend } }),
    }),
  );
}
