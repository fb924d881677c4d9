import { expect, vi } from "vitest";
import { type PlanFlags, planFor } from "../../kubectl-plugin/commands/plan.ts";
import { verdictOn } from "../../kubectl-plugin/plan/verdict.ts";
import { isCurrent, isReady, verdictOf } from "../../resources/definition/conditions.ts";
import type { Kind } from "../../resources/definition/kind.ts";
import { isDeleting } from "../../resources/definition/metadata.ts";
import { VirtualMachine } from "../../resources/virtual-machine.ts";
import { VirtualMachineInstance } from "../../resources/virtual-machine-instance.ts";
import { Volume } from "../../resources/volume.ts";
import type { Client } from "../../runtime/client.ts";
import { minutes, systemClock } from "../../runtime/clock.ts";
import type { TestCluster } from "./cluster.ts";

export const manifest = ({ apiVersion, kind }: Kind, name: string, fields: object = {}, metadata: object = {}) => ({
  apiVersion,
  kind,
  metadata: { name, ...metadata },
  ...fields,
});

/** `kubectl skerry plan`, in this process. */
export async function planAs({ client, connection }: TestCluster, namespace: string, flags: PlanFlags) {
  const plan = await planFor({ client, connection, namespace, clock: systemClock }, flags);
  const entry = (name: string) => plan.objects.find((one) => one.name === name);
  const effects = Object.fromEntries(plan.objects.map(({ name, effect }) => [name, effect]));
  return { ...plan, ...verdictOn(plan, flags.failOn), entry, effects };
}

/** Resolves once the controllers and the stand-ins have nothing left to do for any VM or Volume. */
export async function settled(client: Client): Promise<void> {
  async function busy(): Promise<string[]> {
    const { items: vms } = await client.list(VirtualMachine);
    const { items: instances } = await client.list(VirtualMachineInstance);
    const { items: volumes } = await client.list(Volume);
    const rests = (vm: VirtualMachine) => isReady(vm) || (isCurrent(vm) && verdictOf(vm).reason === "NoNodeFits");
    const isInForce = ({ metadata, spec, status }: VirtualMachineInstance) =>
      status.phase === spec.state && vms.some((vm) => vm.status.instance === metadata.name);
    return [
      ...vms.filter((vm) => isDeleting(vm) || !rests(vm)),
      ...instances.filter((one) => isDeleting(one) || !isInForce(one)),
      ...volumes.filter((one) => isDeleting(one) || !isReady(one) || one.status.size !== one.spec.size),
    ].map((one) => `${one.kind} ${one.metadata.name}: ${verdictOf(one).message}`);
  }
  await vi.waitFor(async () => expect(await busy()).toEqual([]), { interval: 50, timeout: minutes(2) });
}
