import { leadFromFirst } from "../../e2e/support/leadership.ts";
import { type Fault, labFault } from "../../lab/fault.ts";
import { CLUSTER_NAME, Cluster } from "../../resources/cluster.ts";
import { FENCING_DEFAULTS } from "../../resources/fencing.ts";
import { VirtualMachine } from "../../resources/virtual-machine.ts";
import { sleep, systemClock } from "../../runtime/clock.ts";
import { waitFor } from "../../runtime/wait.ts";
import { type BenchLab, labCommand, withLab } from "./bench-lab.ts";
import { type Measurement, median } from "./figures.ts";

const ROUNDS = 3;
const TARGETS = { crash: 8000, "power-cut": 20_000, isolate: 20_000, freeze: 20_000 };
const FOR_A_LEADER = 5000;

const metadata = { name: "survivor", namespace: "default" };
const disks = [
  { name: "root", image: "tiny" },
  { name: "data", size: "8Mi" },
];

const write = ({ kubectl }: BenchLab) =>
  kubectl(["skerry", "exec", metadata.name, "--", "dd", "if=/dev/zero", "of=/dev/vdb", "count=8", "conv=fsync"]);

/** From the order for the fault until the VM runs on another node, and until its guest has synced a write there. */
async function failOver(bench: BenchLab, fault: Fault, node: string) {
  const { lab, client, kubectl } = bench;
  await kubectl(["skerry", "migrate", metadata.name, "--to", node]);
  await leadFromFirst(lab, client);
  await write(bench);
  // Or the fault would always come at the same point between two heartbeats.
  await sleep(systemClock, Math.random() * 1000);
  const began = performance.now();
  await labFault(lab, node, fault, 0);
  await waitFor(
    client,
    VirtualMachine,
    metadata,
    ({ status }) => status.phase === "Running" && status.nodeName !== node,
  );
  const running = performance.now() - began;
  await write(bench);
  const written = performance.now() - began;
  await labFault(lab, node, "heal", 0);
  await labCommand("up", lab);
  await leadFromFirst(lab, client);
  return { running, written };
}

async function prepare({ client }: BenchLab, grace: string = FENCING_DEFAULTS.grace): Promise<void> {
  await client.patch(Cluster, { name: CLUSTER_NAME }, { spec: { fencing: { grace, cordonAfter: 0 } } });
  await client.apply(VirtualMachine, { metadata, spec: { memory: "128Mi", disks } }, { fieldManager: "bench" });
  await waitFor(client, VirtualMachine, metadata, ({ status }) => status.phase === "Running");
}

/** Each fault on a node that leads nothing, and on one that leads all, beside a power cut with a grace of 60 s. */
export const failovers = (): Promise<Measurement[]> =>
  withLab(
    3,
    async (bench) => {
      const figures: Measurement[] = [];
      await prepare(bench);
      for (const [fault, target] of Object.entries(TARGETS) as [Fault, number][]) {
        for (const leads of [false, true]) {
          const runs = [];
          for (let round = 0; round < ROUNDS; round++) runs.push(await failOver(bench, fault, leads ? "n1" : "n3"));
          const name = `${fault}${leads ? " of the leader" : ""}`;
          const running = runs.map((run) => run.running);
          const limit = target + (leads ? FOR_A_LEADER : 0);
          figures.push(
            { name: `${name} to running (ms)`, value: median(running), baseline: null, target: limit },
            { name: `${name} to running, worst (ms)`, value: Math.max(...running), baseline: null, target: limit },
            {
              name: `${name} to first write (ms)`,
              value: median(runs.map((run) => run.written)),
              baseline: null,
              target: null,
            },
          );
        }
      }
      const atDefault = figures.find(({ name }) => name === "power-cut to running (ms)")?.value ?? Number.NaN;
      const withGrace = (grace: string) => prepare(bench, grace).then(() => failOver(bench, "power-cut", "n3"));
      const [conventional, eager] = [await withGrace("60s"), await withGrace("5s")];
      return [
        ...figures,
        {
          name: "power-cut beside a grace of 60 s (ms)",
          value: atDefault,
          baseline: conventional.running,
          target: null,
        },
        { name: "power-cut with a grace of 5 s (ms)", value: eager.running, baseline: null, target: null },
      ];
    },
    "ceph",
  );
