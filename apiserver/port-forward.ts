import { CLUSTER_NAME, Cluster } from "../resources/cluster.ts";
import { addressesOf } from "../resources/network-addresses.ts";
import type { VirtualMachine } from "../resources/virtual-machine.ts";
import { hasEnded, VirtualMachineInstance } from "../resources/virtual-machine-instance.ts";
import { ApiError } from "../runtime/api-error.ts";
import type { Objects } from "./access/objects.ts";
import { unavailable } from "./refusals.ts";

/**
 * Who opens a connection to a VM's port, and what it is asked. Only the primary has an address on a Network. The
 * caller names a port and a Network, and never an address: that is one which the VM's present run has booked.
 */
export function forwardingOf(vm: VirtualMachine, asked: URLSearchParams, objects: Pick<Objects, "get">) {
  const { name, namespace } = vm.metadata;
  const [port, network] = [asked.get("port") ?? "", asked.get("network")];
  if (!/^[1-9]\d{0,4}$/.test(port) || Number(port) > 65535)
    throw new ApiError(400, "BadRequest", `port is "${port}", but must be a number from 1 to 65535`);

  const run = objects.get(VirtualMachineInstance, { namespace, name: vm.status.instance ?? "" });
  if (run?.spec.virtualMachine.uid !== vm.metadata.uid || hasEnded(run) || !run.status.startedAt)
    throw new ApiError(409, "GuestNotRunning", `${name}: the guest is not running. See: kubectl skerry why ${name}`);

  const cards = run.spec.machine.interfaces.filter(
    (card) => !card.leaving && card.network === (network ?? card.network),
  );
  const card = cards.find((one) => addressesOf(one).length > 0);
  if (!card) {
    const cause =
      cards.length > 0
        ? `Skerry gives it no address on Network ${cards[0]?.network}, and has none there to connect from. ` +
          "Connect to the guest on that network itself, or give it a card on a Managed Network with a range"
        : `it has no network card${network ? ` on Network ${network}` : ""}. See: kubectl get vm ${name} -o yaml`;
    throw new ApiError(409, "NoAddress", `${name}: ${cause}`);
  }
  const node = objects.get(Cluster, { name: CLUSTER_NAME })?.status.primary;
  if (!node) throw unavailable("no coordinator has been elected yet, so no node has the gateways; try again");
  return {
    node,
    query: `?${new URLSearchParams({ network: card.network, address: addressesOf(card)[0] ?? "", port })}`,
  };
}
