import { isDeepStrictEqual } from "node:util";
import { Cluster } from "../../resources/cluster.ts";
import { Firewall } from "../../resources/firewall.ts";
import { Network } from "../../resources/network.ts";
import { Node } from "../../resources/node.ts";
import { hasEnded, VirtualMachineInstance } from "../../resources/virtual-machine-instance.ts";
import { seconds } from "../../runtime/clock.ts";
import type { View } from "../../runtime/mirror.ts";
import { type Context, reconciler, referencesTo, watch } from "../../runtime/reconciler.ts";
import type { Host } from "../host.ts";

/** A look costs more with each guest, so a full node takes fewer. */
const recheckOf = (view: View) => seconds(10) * Math.ceil((view.all(VirtualMachineInstance).length + 1) / 50);

const thisNode = (_changed: unknown, view: View) => referencesTo(view.all(Node));

const portsOf = (one: VirtualMachineInstance | undefined) =>
  one && !hasEnded(one) && one.spec.machine.interfaces.length > 0 && [one.metadata.labels, one.spec.machine.interfaces];

/** Keeps the node's firewall up to date, and puts right what was changed by hand. */
export function firewalls() {
  let inspectedAt = Number.NEGATIVE_INFINITY;
  return reconciler<Node, Host>({
    name: "firewalls",
    for: Node,
    watches: [
      watch(Firewall, thisNode),
      watch(Network, thisNode),
      watch(Cluster, thisNode),
      watch(VirtualMachineInstance, thisNode, (now, before) => !isDeepStrictEqual(portsOf(now), portsOf(before))),
    ],
    listen({ mirror, findings }) {
      mirror.follow(Firewall, (now, before) => before && !now && findings.forget("firewalls", before.metadata.name));
    },
    async reconcile(_node, { mirror, guard, findings, segments, clock }) {
      const inspect = clock.elapsed() - inspectedAt >= recheckOf(mirror);
      if (inspect) inspectedAt = clock.elapsed();
      const networks = mirror.all(Network);
      const update = guard.update(mirror, { inspect });
      const done = () => update.then(() => undefined);
      for (const firewall of await update.catch(() => mirror.all(Firewall))) {
        await findings.note("firewalls", firewall, done);
      }
      for (const network of networks) {
        if (mirror.get(Network, network.metadata)) await segments.note("firewall", network, done);
      }
      return { again: Math.max(inspectedAt + recheckOf(mirror) - clock.elapsed(), 1) };
    },
  });
}

/** Resolves when a guest's ports are guarded, and throws where they cannot be. It goes before whatever makes a tap. */
export async function guardPorts({ spec }: VirtualMachineInstance, { mirror, guard }: Context & Host): Promise<void> {
  if (spec.machine.interfaces.length === 0) return;
  // Watches keep no order among kinds, and a Firewall that was made before the VM must hold from its first packet.
  for (const firewall of (await mirror.client.list(Firewall)).items) mirror.informer(Firewall).remember(firewall);
  await guard.update(mirror, { inspect: true });
}
