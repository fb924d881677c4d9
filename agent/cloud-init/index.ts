import { Network } from "../../resources/network.ts";
import { Node } from "../../resources/node.ts";
import { hasEnded, VirtualMachineInstance } from "../../resources/virtual-machine-instance.ts";
import { seconds } from "../../runtime/clock.ts";
import { messageOf } from "../../runtime/errors.ts";
import type { View } from "../../runtime/mirror.ts";
import { reconciler, referencesTo, watch, whenChanges } from "../../runtime/reconciler.ts";
import type { Host } from "../host.ts";
import { serviceAddressOf } from "./askers.ts";
import { MetadataService } from "./metadata-service.ts";
import { sweepSeeds } from "./seeds.ts";

const RECHECK = seconds(10);

const thisNode = (_changed: unknown, view: View) => referencesTo(view.all(Node));

/** Runs the metadata service for this node's guests, and clears away the seeds of those that have gone. */
export function cloudInit(host: Host) {
  const service = new MetadataService(host);
  let resumed: Promise<void> | undefined;
  return reconciler<Node, Host>({
    name: "cloud-init",
    for: Node,
    watches: [
      watch(Network, thisNode, whenChanges(serviceAddressOf)),
      watch(
        VirtualMachineInstance,
        thisNode,
        whenChanges((one) => [hasEnded(one), one.spec.machine.interfaces]),
      ),
    ],
    listen({ mirror, segments, log, signal }, enqueue) {
      // After a reboot no bridge has the address to listen on, and no guest runs.
      resumed = service.resume().catch((error) => log.debug(`the metadata service waits: ${messageOf(error)}`));
      segments.onChange(() => enqueue(thisNode(undefined, mirror)));
      signal.addEventListener("abort", () => void service.close(), { once: true });
    },
    async reconcile(node, context) {
      const { mirror, segments, events } = context;
      await resumed;
      await sweepSeeds(mirror, context);
      try {
        const serves = await service.update(mirror, (network) => segments.get(network) !== undefined);
        return { again: serves ? RECHECK : undefined };
      } catch (error) {
        events.record(node, { type: "Warning", reason: "MetadataServiceFailed", message: messageOf(error) });
        throw error;
      }
    },
  });
}
