import { cpus, freemem, totalmem } from "node:os";
import type { Node } from "../../resources/node.ts";
import { timestamp } from "../../resources/values/duration.ts";
import { formatSize, Mi } from "../../resources/values/size.ts";
import { type Clock, type Duration, seconds } from "../../runtime/clock.ts";

type Usage = NonNullable<Node["status"]["usage"]>;

/** Each new reading is a write to the Node, so there is at most one in this time. */
const INTERVAL = seconds(25);

function ticks() {
  const all = cpus().map(({ times }) => times);
  const busy = all.reduce((sum, { user, nice, sys, irq }) => sum + user + nice + sys + irq, 0);
  return { count: all.length, busy, total: all.reduce((sum, { idle }) => sum + idle, busy) };
}

/** Returns what reads the host's use of CPU and memory. The first reading is the average since boot. */
export function usageMeter(): (clock: Clock) => Usage {
  let before = { busy: 0, total: 0 };
  let last: { usage: Usage; at: Duration } | undefined;
  return (clock) => {
    if (last && clock.elapsed() - last.at < INTERVAL) return last.usage;
    const now = ticks();
    const share = (now.busy - before.busy) / Math.max(now.total - before.total, 1);
    const usage = {
      cpuMillis: Math.max(Math.round(share * now.count * 1000), 0),
      memory: formatSize(Math.floor((totalmem() - freemem()) / Mi) * Mi),
      time: timestamp(clock.now()),
    };
    [before, last] = [now, { usage, at: clock.elapsed() }];
    return usage;
  };
}
