import { VirtualMachine } from "../resources/virtual-machine.ts";
import type { Session } from "./session.ts";

/** For a command that connects later, and should fail now. */
export async function runningVm({ client, namespace }: Session, name: string): Promise<VirtualMachine> {
  const vm = await client.get(VirtualMachine, { name, namespace });
  const { phase } = vm.status;
  if (["Running", "Paused", "Migrating", "Stopping"].includes(phase)) return vm;
  throw new Error(`${name}: the guest is not running, but ${phase}. See: kubectl skerry why ${name}`);
}
