import { networkInterfaces } from "node:os";
import { dirname } from "node:path";
import { Cluster } from "../../resources/cluster.ts";
import type { Resource } from "../../resources/definition/metadata.ts";
import { Network } from "../../resources/network.ts";
import { CONTAINER_DRIVER, NATIVE_DRIVER, VM_DRIVER } from "../../resources/sandbox-drivers.ts";
import { SandboxMachine } from "../../resources/sandbox-machine.ts";
import { VirtualMachineInstance } from "../../resources/virtual-machine-instance.ts";
import { ApiError } from "../../runtime/api-error.ts";
import type { Clock } from "../../runtime/clock.ts";
import { messageOf } from "../../runtime/errors.ts";
import { indexBy } from "../../runtime/informer.ts";
import type { Log } from "../../runtime/log.ts";
import type { Mirror } from "../../runtime/mirror.ts";
import { type Reconciler, reconciler, watch } from "../../runtime/reconciler.ts";
import type { Host } from "../host.ts";
import type { WebSocketRoute } from "../streams/routes.ts";
import { containerDriver } from "./container.ts";
import { decide } from "./decide.ts";
import { detection } from "./detection.ts";
import type { SandboxDriver } from "./driver.ts";
import { openExec } from "./exec-stream.ts";
import { Homes } from "./home.ts";
import { nativeDriver } from "./native.ts";
import { nodeAddresses } from "./proxy/destinations.ts";
import { systemLookup } from "./proxy/lookups.ts";
import { leaseEnded, Sandboxes } from "./sandboxes.ts";
import { idLender } from "./user-ids.ts";
import { machineNameOf } from "./vm/devices.ts";
import { vmDriver } from "./vm/driver.ts";

const machinesByHolder = indexBy(SandboxMachine, ({ spec }) => (spec.holder ? [spec.holder.uid] : []));
const machineNames = (instance: VirtualMachineInstance) => [machineNameOf(instance) ?? []].flat();
const instancesByMachine = indexBy(VirtualMachineInstance, machineNames);

const ownAddresses = () =>
  Object.values(networkInterfaces()).flatMap((link = []) => link.map(({ address }) => address));

/** The node's part in sandboxes. `mirror` is not called before the reconcilers run or a stream is asked for. */
export function openSandboxes(
  { dir, nodeName, libvirt, run }: Pick<Host, "dir" | "nodeName" | "libvirt" | "run">,
  { clock, log, signal }: { clock: Clock; log: Log; signal: AbortSignal },
  mirror: () => Mirror,
): { reconcilers: Reconciler<Resource, object>[]; webSockets: Record<string, WebSocketRoute> } {
  const homes = new Homes(dir, run);
  const world = { run, clock, signal, libvirt, lendIds: idLender(homes) };
  const drivers: Record<string, SandboxDriver> = {
    [VM_DRIVER]: vmDriver({ ...world, instanceOf: ({ name }) => mirror().lookup(instancesByMachine, name)[0] }),
    [CONTAINER_DRIVER]: containerDriver(world),
    [NATIVE_DRIVER]: nativeDriver({ ...world, dataDir: dirname(dir) }),
  };
  const sandboxes = new Sandboxes({
    drivers,
    homes,
    clock,
    log,
    resolve: systemLookup(run),
    nodeAddresses: () => nodeAddresses(mirror())?.concat(ownAddresses()),
  });
  signal.addEventListener("abort", () => sandboxes.close(), { once: true });

  const machines = reconciler({
    name: "sandbox-machines",
    for: SandboxMachine,
    concurrency: 16,
    reportsFailures: true,
    reads: [Cluster, Network],
    watches: [watch(VirtualMachineInstance, (instance) => machineNames(instance).map((name) => ({ name })))],
    // A machine's object can go without the agent's word, as when its node is fenced.
    listen: (_context, enqueue) =>
      void homes.all().then(enqueue, (error) => log.warn(`sandboxes: ${messageOf(error)}`)),
    reconcile: (machine) => sandboxes.pass(machine),
    absent: ({ name }) => sandboxes.sweep(name),
  });

  const exec: WebSocketRoute = async ({ uid }) => {
    // One that failed to start may linger beside the one that took its place.
    const machine = mirror()
      .lookup(machinesByHolder, uid)
      .find((one) => decide(one) !== "Destroy");
    if (machine) return openExec(sandboxes.leaseOf(machine), clock);
    if (mirror().informer(SandboxMachine).synced) throw leaseEnded();
    throw new ApiError(503, "ServiceUnavailable", `the agent of ${nodeName} is catching up; try again`);
  };
  return { reconcilers: [machines, detection(drivers)], webSockets: { "GET sandboxes/exec": exec } };
}
