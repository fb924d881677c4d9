import { waitOut } from "../../lab/wait.ts";
import { minutes } from "../../runtime/clock.ts";
import { messageOf } from "../../runtime/errors.ts";
import { type BenchLab, labCommand, withLab } from "./bench-lab.ts";
import { type Measurement, median, timed } from "./figures.ts";

/** From the command that crashes a coordinator to a write that is stored. */
function outage({ lab, kubectl }: BenchLab, node: string): Promise<number> {
  const write = ["annotate", "namespace", "default", "--overwrite", `crashed=${node}`, "--request-timeout=1s"];
  return timed(async () => {
    await labCommand("fault", lab, node, "crash");
    await waitOut(minutes(1), () => kubectl(write).then(() => undefined, messageOf));
  });
}

/** Three fresh labs, each of which then loses another coordinator. */
export async function labStart(): Promise<Measurement[]> {
  const rounds = [];
  for (const node of ["n1", "n2", "n3"]) {
    rounds.push(await withLab(3, async (bench) => ({ start: bench.startTime, outage: await outage(bench, node) })));
  }
  return [
    { name: "lab up --nodes 3 (ms)", value: median(rounds.map(({ start }) => start)), baseline: null, target: 30_000 },
    {
      name: "API outage when a coordinator crashes, worst (ms)",
      value: Math.max(...rounds.map((round) => round.outage)),
      baseline: null,
      target: 10_000,
    },
  ];
}

/** Three fresh labs with Ceph, from nothing to a Ready Pool and Image. */
export async function cephLabStart(): Promise<Measurement[]> {
  const times = [];
  for (let round = 0; round < 3; round++) times.push(await withLab(3, async ({ startTime }) => startTime, "ceph"));
  return [{ name: "lab up --nodes 3 --storage ceph (ms)", value: median(times), baseline: null, target: 60_000 }];
}
