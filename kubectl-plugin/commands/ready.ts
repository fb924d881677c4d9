import { isReady } from "../../resources/definition/conditions.ts";
import { isDeleting } from "../../resources/definition/metadata.ts";
import { isFinished, Migration } from "../../resources/migration.ts";
import { Node } from "../../resources/node.ts";
import { VirtualMachine } from "../../resources/virtual-machine.ts";
import { waitFor } from "../../runtime/wait.ts";
import { follow, requestMove, requireSuccess, type WaitFlags } from "../moves.ts";
import type { Session } from "../session.ts";

export async function run(session: Session, node: string, { wait, timeout }: WaitFlags): Promise<void> {
  const { client, clock } = session;
  const uncordoned = await client.patch(Node, { name: node }, { spec: { unschedulable: false } });
  console.log(`node/${node} uncordoned`);
  // A move of the drain may be past the point where it can be cancelled.
  const draining = (await client.list(Migration, { fieldSelector: `spec.draining=${node}` })).items;
  for (const { metadata } of draining.filter((migration) => !isFinished(migration))) {
    await waitFor(client, Migration, metadata, isFinished, { timeout, clock });
  }
  const { items } = await client.list(VirtualMachine, { fieldSelector: `status.homeNode=${node}` });
  const away = items.filter((vm) => vm.status.nodeName && vm.status.nodeName !== node && !isDeleting(vm));
  if (away.length > 0) await waitFor(client, Node, uncordoned.metadata, isReady, { timeout, clock });

  const migrations = [];
  for (const { metadata } of away) migrations.push(await requestMove(session, metadata, { targetNode: node }));
  if (!wait) return console.log(`${migrations.length} VMs are to come home. See: kubectl get migrations -A`);
  requireSuccess(await follow(session, migrations, timeout), `${node} is uncordoned, but not all of its VMs are home:`);
  console.log(`node/${node} ready`);
}
