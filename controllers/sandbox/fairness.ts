import { isDeleting } from "../../resources/definition/metadata.ts";
import type { Sandbox } from "../../resources/sandbox.ts";
import { SandboxMachine } from "../../resources/sandbox-machine.ts";
import type { View } from "../../runtime/mirror.ts";
import { waitingIn } from "./indexes.ts";

/** Creation times have whole seconds, so the order of arrival goes by the version at which it was first seen. */
export const ticketOf = ({ metadata, status }: Sandbox): number => status.ticket ?? Number(metadata.resourceVersion);

/**
 * Those that wait, in the order in which they are served: the namespace with the fewest machines first, of equal ones
 * that which was served longest ago, and within a namespace the oldest.
 */
export function inFairOrder(view: View, servedAt: ReadonlyMap<string, number>): Sandbox[] {
  const waiting = waitingIn(view).sort((a, b) => ticketOf(a) - ticketOf(b));
  const counts = new Map<string, number>();
  const count = (namespace: string) => counts.set(namespace, (counts.get(namespace) ?? 0) + 1).get(namespace) ?? 0;
  for (const machine of waiting.length > 1 ? view.all(SandboxMachine) : []) {
    if (machine.spec.holder && !isDeleting(machine)) count(machine.spec.holder.namespace);
  }
  return waiting
    .map((sandbox) => {
      const { namespace = "" } = sandbox.metadata;
      return { sandbox, round: count(namespace), served: servedAt.get(namespace) ?? Number.MIN_SAFE_INTEGER };
    })
    .sort((a, b) => a.round - b.round || a.served - b.served)
    .map(({ sandbox }) => sandbox);
}
