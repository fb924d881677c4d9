import { isDeepStrictEqual } from "node:util";
import type { Probed } from "../../resources/built-in-checks.ts";
import { checksOn, HealthCheck } from "../../resources/health-check.ts";
import { Node } from "../../resources/node.ts";
import { isShared, Pool } from "../../resources/pool.ts";
import { seconds } from "../../runtime/clock.ts";
import { gather } from "../../runtime/gather.ts";
import { type Context, reconciler, referencesTo, watch, whenChanges } from "../../runtime/reconciler.ts";
import type { Host } from "../host.ts";
import { clockCheck, serverTime } from "./clock.ts";
import { diskSpace } from "./disk-space.ts";
import { load } from "./load.ts";
import { memoryErrors } from "./memory-errors.ts";
import { networkLinks } from "./network-links.ts";
import { ownProgram } from "./own-program.ts";
import { packageUpdates } from "./package-updates.ts";
import type { Probe } from "./probe.ts";
import { Schedule } from "./schedule.ts";
import { physicalDisks, smart } from "./smart.ts";

function builtInProbes({ mirror, clock, dir }: Context & Host): Record<Probed, Probe> {
  // A Local Pool without a path lies in the agent's folder.
  const poolPaths = () => mirror.all(Pool).flatMap((pool) => (isShared(pool) ? [] : (pool.spec.path ?? [])));
  return {
    clock: clockCheck(clock, () => serverTime(mirror.client)),
    "disk-space": diskSpace(() => ["/", dir, "/var/log", ...poolPaths().sort()]),
    load,
    "memory-errors": memoryErrors(),
    "network-links": networkLinks(),
    "package-updates": packageUpdates(),
    smart: smart(physicalDisks),
  };
}

/** Runs this node's checks, and reports what they find. The score is the controller's. */
export function healthChecks() {
  let schedule: Schedule | undefined;
  return reconciler<Node, Host>({
    name: "health-checks",
    for: Node,
    reads: [Pool],
    watches: [
      watch(
        HealthCheck,
        (_check, view) => referencesTo(view.all(Node)),
        whenChanges(({ spec }) => spec),
      ),
    ],
    listen(context, enqueue) {
      const probes = new Map(Object.entries(builtInProbes(context)));
      const soon = gather(enqueue, seconds(1), context);
      schedule = new Schedule({
        ...context,
        probeFor: (name) => probes.get(name) ?? ownProgram,
        onChange: () => soon([{ name: context.nodeName }]),
      });
    },
    reconcile(node, { mirror }) {
      const { checkResults: reported = [] } = node.status;
      schedule?.follow(checksOn(node, mirror.all(HealthCheck)), reported);
      const checkResults = schedule?.results ?? reported;
      return isDeepStrictEqual(checkResults, reported) ? {} : { status: { checkResults } };
    },
  });
}
