import { describeShortfalls, shortfallsWithout } from "../../placement/shortfalls.ts";
import { keyOf } from "../../resources/definition/metadata.ts";
import { isCancelled, isFinished, Migration } from "../../resources/migration.ts";
import { Node } from "../../resources/node.ts";
import { isSandboxVm } from "../../resources/sandbox-machine.ts";
import { VirtualMachineInstance } from "../../resources/virtual-machine-instance.ts";
import { isApiError } from "../../runtime/api-error.ts";
import { loadBooks } from "../books.ts";
import { follow, requestMove, requireSuccess, subjectOf, type WaitFlags } from "../moves.ts";
import { awaitSandboxes } from "../sandboxes/machines.ts";
import type { Session } from "../session.ts";

export async function run(session: Session, node: string, { wait, timeout }: WaitFlags): Promise<void> {
  const { client, clock } = session;
  const began = clock.elapsed();
  await client.patch(Node, { name: node }, { spec: { unschedulable: true } });
  console.log(`node/${node} cordoned`);
  await warnOfShortfalls(session, node);

  const tried = new Map<string, Migration>();
  // A VM can land here just as the node is cordoned, so it is looked at again until nothing is new.
  for (let fresh = await begin(session, node, tried); fresh.length > 0; fresh = await begin(session, node, tried)) {
    if (!wait) return console.log(`${fresh.length} VMs are to move. See: kubectl get migrations -A`);
    for (const migration of fresh) tried.set(subjectOf(migration), migration);
    const left = timeout && Math.max(timeout - (clock.elapsed() - began), 1);
    for (const migration of await follow(session, fresh, left)) tried.set(subjectOf(migration), migration);
    if (!(await client.get(Node, { name: node })).spec.unschedulable) break;
  }
  const onward = `Those that wait move once they can; to call that off: kubectl skerry ready ${node}`;
  requireSuccess([...tried.values()], `${node} is not empty. ${onward}`);
  if (!(await awaitSandboxes(session, node, wait ? began + (timeout || Number.POSITIVE_INFINITY) : undefined))) return;
  console.log(`node/${node} drained`);
}

/** N+1 holds up no drain, so the operator is told what it costs. */
async function warnOfShortfalls(session: Session, node: string): Promise<void> {
  const books = await loadBooks(session).catch((error) => {
    // The right to drain does not bring the right to read everything.
    if (!isApiError(error, "Forbidden")) throw error;
  });
  if (!books || books.fleet.policy.mode === "Ignore") return;
  const shortfalls = shortfallsWithout(books.fleet, node);
  if (shortfalls.length > 0)
    console.error(`warning: without ${node}, N+1 does not hold: ${describeShortfalls(shortfalls)}`);
}

/** Gives each VM on the node that has not been tried a Migration, or finds the one that an earlier drain left. */
async function begin(session: Session, node: string, tried: Map<string, Migration>): Promise<Migration[]> {
  const [instances, earlier] = await Promise.all([
    session.client.list(VirtualMachineInstance, { fieldSelector: `spec.nodeName=${node}` }),
    session.client.list(Migration, { fieldSelector: `spec.draining=${node}` }),
  ]);
  const open = earlier.items.filter((migration) => !isFinished(migration) && !isCancelled(migration));
  const vms = new Map(
    instances.items
      .filter((one) => !isSandboxVm(one))
      .map(({ metadata: { namespace }, spec }) => {
        const vm = { namespace, name: spec.virtualMachine.name };
        return [keyOf(vm), vm];
      }),
  );
  const migrations = [];
  for (const [key, vm] of vms) {
    if (tried.has(key)) continue;
    migrations.push(open.find((one) => subjectOf(one) === key) ?? (await requestMove(session, vm, { draining: node })));
  }
  return migrations;
}
