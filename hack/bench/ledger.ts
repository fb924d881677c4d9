import { LedgerWriter } from "../../controllers/allocation/ledger-writer.ts";
import { sampleRun, sampleVm } from "../../controllers/virtual-machine/samples.ts";
import { stockOf } from "../../placement/allocation/backers.ts";
import { allocation, provider, typeWith } from "../../placement/allocation/samples.ts";
import { solve } from "../../placement/allocation/solve.ts";
import { Survey } from "../../placement/allocation/survey.ts";
import { Books } from "../../placement/books.ts";
import { Node } from "../../resources/node.ts";
import { Pool } from "../../resources/pool.ts";
import { Provider } from "../../resources/provider.ts";
import { VirtualMachine } from "../../resources/virtual-machine.ts";
import { VirtualMachineInstance } from "../../resources/virtual-machine-instance.ts";
import { Volume } from "../../resources/volume.ts";
import { sample } from "../../runtime/fixed-view.ts";
import type { Page } from "../../runtime/ledger.ts";
import { type Measurement, median } from "./figures.ts";

const [NODES, VMS, NAMESPACES, CHANGES] = [500, 20_000, 997, 50];

/** Hardly two VMs share both a node and a namespace, which is the most that the ledger can have to keep. */
function largeCluster() {
  const books = new Books(Math.random);
  books.set(Pool, sample(Pool, { metadata: { name: "default" }, spec: { type: "Local" } }));
  const pools = [{ name: "default", uid: "", generation: 1, capacity: "8Ti" }];
  for (let index = 0; index < NODES; index++) {
    const [name, rack] = [`n${index}`, `rack-${index % 25}`];
    books.set(
      Node,
      sample(Node, { metadata: { name }, status: { allocatable: { cpus: 64, memory: "512Gi" }, pools } }),
    );
    books.set(Provider, provider(rack, { type: "rack" }));
    books.set(Provider, provider(`node.${name}`, { parent: rack }));
    books.set(Provider, provider(`pool.default.${name}`, {}));
  }
  const vm = sampleVm();
  const run = sampleRun(vm);
  const volume = sample(Volume, { metadata: { name: "disk" }, spec: { size: "1Gi" } });
  function addVm(index: number) {
    const metadata = { ...vm.metadata, name: `vm-${index}`, namespace: `team-${index % NAMESPACES}`, uid: `${index}` };
    const nodeName = `n${index % NODES}`;
    const machine = { ...run.spec.machine, cpus: 1 + (index % 7), memory: `${1 + (index % 13)}Gi` };
    const spec = { ...run.spec, virtualMachine: metadata, nodeName, machine };
    books.set(VirtualMachine, { ...vm, metadata });
    books.set(VirtualMachineInstance, { ...run, metadata, spec });
    const status = { ...volume.status, nodeName, size: `${10 + (index % 97)}Gi` };
    books.set(Volume, { ...volume, metadata, status });
  }
  for (let index = 0; index < VMS; index++) addVm(index);
  return { books, addVm };
}

/** In milliseconds of this process's own CPU time. */
function cost(work: () => unknown): number {
  const before = process.cpuUsage();
  work();
  const { user, system } = process.cpuUsage(before);
  return (user + system) / 1000;
}

export async function ledgerAtScale(): Promise<Measurement[]> {
  const { books, addVm } = largeCluster();
  const [survey, writer, pages] = [new Survey(), new LedgerWriter(), new Map<string, Page>()];
  const bytes = () => JSON.stringify([...pages.values()]).length;
  function record(at: number) {
    const touched = survey.update(books);
    for (const page of writer.append([...pages.values()], survey.facts, at, touched))
      pages.set(page.metadata.name, page);
  }
  record(0);
  const opening = bytes();
  const entries = Array.from({ length: CHANGES }, (_, index) => {
    addVm(VMS + index);
    return cost(() => record((index + 1) * 7919));
  });

  const type = typeWith(
    { from: "node", resources: ["memory"] },
    { from: "pool", resources: ["storage"], same: "node" },
  );
  const hundred = allocation({ instances: 100, amounts: { memory: "8Gi", storage: "100Gi" } });
  const placing = cost(() => {
    const result = solve({ allocation: hundred, type, namespaceLabels: {} }, stockOf(books), Math.random);
    if (!Array.isArray(result)) throw new Error(result.message);
  });
  return Object.entries({
    "ledger, 20,000 VMs: a full record, KiB": opening / 1024,
    "ledger, 20,000 VMs: one more VM, bytes": (bytes() - opening) / CHANGES,
    "ledger, 20,000 VMs: one entry, ms": median(entries),
    "an Allocation of 100 instances on 500 nodes, ms": placing,
  }).map(([name, value]) => ({ name, value, baseline: null, target: null }));
}
