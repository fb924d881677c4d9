import { isReady } from "../../resources/definition/conditions.ts";
import { isDeleting, keyOf } from "../../resources/definition/metadata.ts";
import { isCancelled, isFinished, Migration } from "../../resources/migration.ts";
import { Node } from "../../resources/node.ts";
import { isSandboxVm } from "../../resources/sandbox-machine.ts";
import { VirtualMachine } from "../../resources/virtual-machine.ts";
import { VirtualMachineInstance } from "../../resources/virtual-machine-instance.ts";
import { where } from "../api/live.ts";
import { get, list, patch } from "../api/requests.ts";
import type { Can } from "../api/rights.ts";
import { counted } from "../format.ts";
import { DrainOutlook } from "../map/outlook.tsx";
import { GitNotice } from "../objects/git-notice.tsx";
import { type Action, offered } from "../widgets/actions.tsx";
import { Dialog, open } from "../widgets/dialog.tsx";
import { changing } from "./confirm.tsx";
import { requestMove } from "./migration.tsx";

const cordon = (node: Node, unschedulable: boolean) => patch(Node, node, { spec: { unschedulable } });

const drainMoves = async (name: string) =>
  (await list(Migration, { fieldSelector: where("spec.draining", name) })).filter((move) => !isFinished(move));

async function drain(node: Node): Promise<string> {
  const { name } = node.metadata;
  await cordon(node, true);
  const earlier = (await drainMoves(name)).filter((move) => !isCancelled(move));
  const moving = new Set(earlier.map(({ metadata, spec }) => keyOf({ ...metadata, name: spec.virtualMachine })));
  // A VM can land here just as the node is cordoned, so it is looked at again until nothing is new.
  for (let known = -1; known < moving.size; ) {
    known = moving.size;
    const instances = await list(VirtualMachineInstance, { fieldSelector: where("spec.nodeName", name) });
    for (const { metadata, spec } of instances.filter((one) => !isSandboxVm(one))) {
      const vm = { namespace: metadata.namespace, name: spec.virtualMachine.name };
      if (!moving.has(keyOf(vm))) await requestMove(vm, { draining: name });
      moving.add(keyOf(vm));
    }
  }
  return `${name} is cordoned, with ${counted(moving.size, "VM")} to move`;
}

async function until(holds: () => Promise<boolean>, otherwise: string): Promise<void> {
  for (let tries = 0; !(await holds()); tries++) {
    if (tries === 120) throw new Error(otherwise);
    await new Promise((resolve) => setTimeout(resolve, 500));
  }
}

async function makeReady(node: Node): Promise<void> {
  const { name } = node.metadata;
  await cordon(node, false);
  // A move of the drain may be past the point where it can be cancelled.
  await until(
    async () => (await drainMoves(name)).length === 0,
    `${name} is uncordoned, but a move off it has not ended`,
  );
  const own = await list(VirtualMachine, { fieldSelector: where("status.homeNode", name) });
  const away = own.filter((vm) => vm.status.nodeName && vm.status.nodeName !== name && !isDeleting(vm));
  if (away.length === 0) return;
  await until(
    async () => isReady(await get(Node, { name })),
    `${name} is uncordoned but not Ready, so its VMs stay away`,
  );
  for (const { metadata } of away) await requestMove(metadata, { targetNode: name });
}

const DrainDialog = ({ node }: { node: Node }) => (
  <Dialog title={`Drain ${node.metadata.name}`} verb="Drain" submit={() => drain(node)}>
    <GitNotice object={node} />
    <p>
      The node takes no new VMs, and those that it has move off, each by its own method. Ready brings them back. A
      sandbox stays until its lease ends.
    </p>
    <DrainOutlook node={node.metadata.name} />
  </Dialog>
);

export function nodeActions(node: Node, can: Can): Action[] {
  const { name } = node.metadata;
  if (!can("patch", Node, { name })) return [];
  const moves = can("create", Migration) && can("list", Migration) && can("list", VirtualMachineInstance);
  const cordoned = node.spec.unschedulable;
  return offered(
    moves && { label: "Drain", common: true, run: () => open(<DrainDialog node={node} />) },
    moves &&
      can("list", VirtualMachine) &&
      changing(node, {
        label: "Ready",
        common: cordoned,
        warning: `${name} takes VMs again, and those whose home it is move back to it.`,
        done: `${name} is uncordoned, and its VMs are to come home`,
        work: () => makeReady(node),
      }),
    changing(node, {
      label: cordoned ? "Uncordon" : "Cordon",
      done: `${name} takes ${cordoned ? "" : "no "}new VMs`,
      work: () => cordon(node, !cordoned),
    }),
  );
}
