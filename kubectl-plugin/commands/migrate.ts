import { isFinished, Migration } from "../../resources/migration.ts";
import { VirtualMachine } from "../../resources/virtual-machine.ts";
import { waitFor } from "../../runtime/wait.ts";
import { describeMove, type MoveFlags, moveVm, subjectOf } from "../moves.ts";
import type { Session } from "../session.ts";

export async function run(session: Session, name: string, flags: MoveFlags & { cancel?: boolean }): Promise<void> {
  if (!flags.cancel) return moveVm(session, name, flags);
  const { client, namespace, clock } = session;
  await client.get(VirtualMachine, { name, namespace });
  const { items } = await client.list(Migration, { namespace, fieldSelector: `spec.virtualMachine=${name}` });
  const open = items.filter((migration) => !isFinished(migration));
  if (open.length === 0) return console.log(`${name} is not being moved`);
  for (const { metadata } of open) await client.patch(Migration, metadata, { spec: { cancel: true } });
  for (const { metadata } of flags.wait ? open : []) {
    const ended = await waitFor(client, Migration, metadata, isFinished, { timeout: flags.timeout, clock });
    if (ended.status.phase === "Succeeded") throw new Error(`${subjectOf(ended)}: too late: ${describeMove(ended)}`);
    console.log(`${subjectOf(ended)}: ${describeMove(ended)}`);
  }
}
