import { VirtualMachine } from "../../resources/virtual-machine.ts";
import { type MoveFlags, moveVm } from "../moves.ts";
import type { Session } from "../session.ts";

export async function run(session: Session, name: string, flags: MoveFlags): Promise<void> {
  const { homeNode } = (await session.client.get(VirtualMachine, { name, namespace: session.namespace })).status;
  if (!homeNode) throw new Error(`${name} has not been on any node yet. See: kubectl get vm ${name} -o wide`);
  await moveVm(session, name, { ...flags, to: homeNode });
}
