import { Fence, isOff, isOver, isRefused } from "../../resources/fence.ts";
import { patch } from "../api/requests.ts";
import type { Can } from "../api/rights.ts";
import { currentUser } from "../api/session.ts";
import { DestroyDialog } from "../objects/destroy.tsx";
import { type Action, offered } from "../widgets/actions.tsx";
import { open } from "../widgets/dialog.tsx";

function ConfirmOffDialog({ fence }: { fence: Fence }) {
  const { nodeName } = fence.spec;
  async function submit() {
    if (isRefused(fence)) await patch(Fence, fence, { spec: { confirmedOffBy: null } });
    await patch(Fence, fence, { spec: { confirmedOffBy: (await currentUser())?.user } });
    return `Your word that ${nodeName} is off is on record`;
  }
  const lost = [`if ${nodeName} still runs after all: the disks of its VMs, which two guests would write to at once`];
  return (
    <DestroyDialog title={`Is ${nodeName} really off?`} verb="It is off" name={nodeName} lost={lost} submit={submit}>
      <p>Skerry takes your word as proof, under your name, and starts its VMs on other nodes.</p>
    </DestroyDialog>
  );
}

export const fenceActions = (fence: Fence, can: Can): Action[] =>
  offered(
    !isOver(fence) &&
      !isOff(fence) &&
      (!fence.spec.confirmedOffBy || isRefused(fence)) &&
      can("patch", Fence, fence.metadata) && {
        label: "Confirm that it is off",
        common: true,
        danger: true,
        run: () => open(<ConfirmOffDialog fence={fence} />),
      },
  );
