import { SYSTEM_NAMESPACE } from "../../resources/core/namespace.ts";
import { Pool } from "../../resources/pool.ts";
import { type Measure, SCRATCH, SCRATCH_BYTES, WORKLOADS, type Workload } from "../../resources/pool-benchmark.ts";
import { Mi } from "../../resources/values/size.ts";
import { Volume } from "../../resources/volume.ts";
import { ApiError } from "../../runtime/api-error.ts";
import { minutes } from "../../runtime/clock.ts";
import type { Mirror } from "../../runtime/mirror.ts";
import type { Host } from "../host.ts";
import { type Routes, sendJson } from "../streams/routes.ts";
import { CephDriver } from "./ceph-driver.ts";

/** A prime number of blocks, so that the steps reach every block before they repeat. */
const STRIDE = 10_007 * 4096;
const LONG_ENOUGH_SECONDS = 1;

const isWorkload = (name: string): name is Workload => Object.hasOwn(WORKLOADS, name);

/** Runs `qemu-img bench`, which does its I/O as a guest's QEMU does, with more requests until the time means something. */
async function measure(disk: string[], workload: Workload, { run }: Host, signal: AbortSignal): Promise<Measure> {
  const { write, blockBytes, depth } = WORKLOADS[workload];
  const sequential = blockBytes === Mi;
  const flags = [
    ...["-t", "none", "-s", `${blockBytes}`, "-d", `${depth}`, "-S", `${sequential ? blockBytes : STRIDE}`],
    ...(write ? ["-w", "--pattern=165"] : []),
    ...(depth === 1 ? ["--flush-interval=1"] : []),
  ];
  for (let requests = sequential ? SCRATCH_BYTES / blockBytes : 16 * depth; ; ) {
    const output = await run("qemu-img", ["bench", "-c", `${requests}`, ...flags, ...disk], {
      deadline: minutes(3),
      signal,
    });
    const seconds = Number(/Run completed in ([\d.]+) seconds/.exec(output)?.[1]);
    if (Number.isNaN(seconds)) throw new Error(`qemu-img bench gave no time: ${output}`);
    if (seconds >= LONG_ENOUGH_SECONDS) return { requests, seconds };
    requests = Math.ceil(requests * Math.min(50, (1.5 * LONG_ENOUGH_SECONDS) / seconds));
  }
}

export const benchmarkRoutes = (mirror: Mirror, host: Host): Routes => ({
  async "POST nodes/benchmark"({ query, response, signal }) {
    const [name, workload] = [query.get("volume") ?? "", query.get("workload") ?? ""];
    if (!isWorkload(workload)) {
      throw new ApiError(400, "BadRequest", `workload must be one of: ${Object.keys(WORKLOADS).join(", ")}`);
    }
    const volume = mirror.get(Volume, { namespace: SYSTEM_NAMESPACE, name });
    const pool = volume && mirror.get(Pool, { name: volume.spec.pool });
    if (!pool || !volume.status.path || !volume.metadata.labels?.[SCRATCH] || volume.status.attachedTo?.length) {
      const message = `"${name}" is no scratch Volume of this node. Try: kubectl skerry storage bench POOL`;
      throw new ApiError(409, "Conflict", message);
    }
    const driver = host.drivers.of(pool);
    const { path } = volume.status;
    const disk = driver instanceof CephDriver ? ["-f", "raw", driver.rbd.forQemu(path)] : ["-f", "qcow2", path];
    sendJson(response, 200, await measure(disk, workload, host, signal));
  },
});
