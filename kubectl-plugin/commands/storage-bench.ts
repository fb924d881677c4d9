import { json } from "node:stream/consumers";
import { SYSTEM_NAMESPACE } from "../../resources/core/namespace.ts";
import { isReady, verdictOf } from "../../resources/definition/conditions.ts";
import { Node } from "../../resources/node.ts";
import { Pool } from "../../resources/pool.ts";
import { type Measure, SCRATCH, SCRATCH_BYTES, WORKLOADS } from "../../resources/pool-benchmark.ts";
import { formatSize, Mi } from "../../resources/values/size.ts";
import { Volume } from "../../resources/volume.ts";
import { pathOf } from "../../runtime/client.ts";
import { minutes } from "../../runtime/clock.ts";
import { waitFor } from "../../runtime/wait.ts";
import { type DataFormat, printData } from "../output.ts";
import type { Session } from "../session.ts";
import { printTable } from "../table.ts";

export async function run(session: Session, pool: string, { output }: { output?: DataFormat }): Promise<void> {
  const { client } = session;
  await client.get(Pool, { name: pool });
  const scratch = { namespace: SYSTEM_NAMESPACE, name: `benchmark-${pool}` };
  // A run that was cut off has left its Volume, which this one uses and deletes.
  const left = await client.find(Volume, scratch);
  if (left && !left.metadata.labels?.[SCRATCH]) {
    throw new Error(`Volume ${scratch.name} in ${SYSTEM_NAMESPACE} is not scratch, and is in the way. Delete it first`);
  }
  const metadata = { ...scratch, labels: { [SCRATCH]: "true" } };
  if (!left) await client.create(Volume, { metadata, spec: { pool, size: formatSize(SCRATCH_BYTES) } });
  try {
    const { status } = await waitFor(client, Volume, scratch, (volume) => {
      const { state, message } = verdictOf(volume);
      if (state === "Stalled") throw new Error(`Pool ${pool} takes no scratch Volume: ${message}`);
      return isReady(volume);
    });
    const node = status.nodeName ?? "";
    console.error(`measuring Pool ${pool} from node ${node}`);
    const results = await measure(session, node, scratch.name);
    if (output) return printData({ pool, node, results }, output);
    printTable([
      ["WORKLOAD", "BLOCK", "DEPTH", "MiB/s", "IOPS", "LATENCY"],
      ...results.map(({ workload, blockBytes, depth, iops, bytesPerSecond, latencyMs }) => [
        workload,
        `${blockBytes / 1024}Ki`,
        depth,
        (bytesPerSecond / Mi).toFixed(1),
        Math.round(iops),
        `${latencyMs.toFixed(2)} ms`,
      ]),
    ]);
  } finally {
    await client.delete(Volume, scratch);
  }
}

async function measure({ client }: Session, node: string, volume: string) {
  const results = [];
  for (const [workload, { blockBytes, depth }] of Object.entries(WORKLOADS)) {
    const path = `${pathOf(Node, { name: node }, "benchmark")}?${new URLSearchParams({ volume, workload })}`;
    const answer = await client.send({ method: "POST", path, patience: minutes(5) });
    const { requests, seconds } = (await json(answer)) as Measure;
    const iops = requests / seconds;
    results.push({
      workload,
      blockBytes,
      depth,
      iops,
      bytesPerSecond: iops * blockBytes,
      latencyMs: (1000 * depth) / iops,
    });
  }
  return results;
}
