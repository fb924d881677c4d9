import { Lease } from "../../resources/core/lease.ts";
import { SYSTEM_NAMESPACE } from "../../resources/core/namespace.ts";
import { ready, stalled, type Verdict, verdictOf, waiting } from "../../resources/definition/conditions.ts";
import { isDeleting } from "../../resources/definition/metadata.ts";
import { AGENT_SILENT, HEARTBEAT_PREFIX, heartbeatLease, Node } from "../../resources/node.ts";
import { type Duration, seconds } from "../../runtime/clock.ts";
import { reconciler, watch } from "../../runtime/reconciler.ts";

const PATIENCE = seconds(15);

function judge({ metadata, status }: Node, alive: boolean): Verdict {
  if (!alive) {
    return waiting(
      AGENT_SILENT,
      `its agent is silent. Guests there may well be running; check Skerry on ${metadata.name}`,
    );
  }
  if (status.problem) return stalled("CannotRunGuests", status.problem);
  if (!status.allocatable) return waiting("Starting", "its agent has not reported yet");
  return ready(
    "Ready",
    status.virtualization === "KVM" ? "" : "there is no KVM here, so guests are emulated, and slow",
  );
}

/** Says whether each node is Ready. Silence is timed by this process's clock, from when it last saw a heartbeat. */
export function nodes() {
  const beats = new Map<string, { version: string | undefined; seenAt: Duration }>();
  return reconciler({
    name: "nodes",
    for: Node,
    watches: [
      watch(Lease, ({ metadata: { namespace, name } }) =>
        namespace === SYSTEM_NAMESPACE && name.startsWith(HEARTBEAT_PREFIX)
          ? [{ name: name.slice(HEARTBEAT_PREFIX.length) }]
          : [],
      ),
    ],
    reconcile(node, { mirror, clock }) {
      if (isDeleting(node)) return {};
      const { name } = node.metadata;
      const lease = mirror.get(Lease, { namespace: SYSTEM_NAMESPACE, name: heartbeatLease(name) });
      const version = lease?.metadata.resourceVersion;
      let beat = beats.get(name);
      if (!beat || beat.version !== version) {
        // To a new leader every lease looks new, which is no sign of life from a node that was silent before.
        const old = !lease || (!beat && verdictOf(node).reason === AGENT_SILENT);
        beat = { version, seenAt: old ? Number.NEGATIVE_INFINITY : clock.elapsed() };
        beats.set(name, beat);
      }
      const left = beat.seenAt + PATIENCE - clock.elapsed();
      return { verdict: judge(node, left > 0), again: left > 0 ? left : undefined };
    },
    async absent({ name }) {
      beats.delete(name);
    },
  });
}
