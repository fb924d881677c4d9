import type { Books } from "../../placement/books.ts";
import { capacity } from "../../placement/capacity.ts";
import { guestOf } from "../../placement/entries.ts";
import { explain } from "../../placement/explain.ts";
import type { Refusal } from "../../placement/model.ts";
import { CLUSTER_NAME, Cluster } from "../../resources/cluster.ts";
import { validate } from "../../resources/definition/validation.ts";
import { isShared, Pool } from "../../resources/pool.ts";
import { formatSize } from "../../resources/values/size.ts";
import { VirtualMachine } from "../../resources/virtual-machine.ts";
import { admit } from "../admit.ts";
import { loadBooks } from "../books.ts";
import { type LedgerFlags, printLedger } from "../ledger.ts";
import { printMaintenance } from "../maintenance.ts";
import { readManifests } from "../manifests.ts";
import { printData } from "../output.ts";
import type { Session } from "../session.ts";
import { printTable } from "../table.ts";

interface Flags extends LedgerFlags {
  memory?: string;
  cpus?: number;
  disk?: string;
  pool?: string;
  filename?: string;
}

/** No VM can have this name, so the shape is taken for none that exists. */
const SHAPE = "<new>";

const LIMITS: Partial<Record<Refusal["cause"], string>> = {
  Memory: "Memory runs out first.",
  CPUs: "CPUs run out first.",
  Space: "Pool space runs out first.",
  "N+1": "The room that N+1 leaves runs out first.",
  AntiAffinity: "The places that anti-affinity allows run out first.",
};

export async function run(session: Session, flags: Flags): Promise<void> {
  const { memory, cpus, disk, pool, filename, output } = flags;
  const { at, by, location, type, owner } = flags;
  if ((at ?? by ?? location ?? type ?? owner) !== undefined) return printLedger(session, flags);
  if (output === "csv") throw new Error("CSV is for the ledger; add --at now");
  if (!memory && (cpus || disk || pool)) throw new Error("a shape needs its memory; add such as --memory 4Gi");
  const books = await loadBooks(session);
  if (!output) printMaintenance(books.get(Cluster, { name: CLUSTER_NAME }));
  if (!memory && !filename) return output ? printData(bookingsIn(books), output) : printBookings(bookingsIn(books));

  const vm = filename ? await shapeIn(filename, session, books) : shapeFrom(flags, session);
  const shared = vm.spec.disks.find(({ volume }) => volume);
  if (shared)
    throw new Error(`${filename}: disk ${shared.name} names a Volume, which copies could not share; give it a size`);
  const shape = guestOf({ ...vm, metadata: { ...vm.metadata, name: SHAPE } }, books);
  const { count, limit, refusals } = capacity(books.fleet, shape);
  const message = limit && explain(refusals);
  if (output) return printData({ count, limit, message }, output);
  const more = `${count} more ${count === 1 ? "fits" : "fit"}.`;
  console.log(
    limit ? `${[more, LIMITS[limit]].filter(Boolean).join(" ")}\nFor one more, ${message}` : `At least ${more}`,
  );
}

function shapeFrom({ memory, cpus, disk = "1Gi", pool }: Flags, { namespace }: Session): VirtualMachine {
  const { apiVersion, kind } = VirtualMachine;
  const spec = { memory, cpus, disks: [{ name: "root", size: disk, pool }], interfaces: [] };
  const vm = JSON.parse(JSON.stringify({ apiVersion, kind, metadata: { name: "shape", namespace }, spec }));
  const [problem] = validate(VirtualMachine, vm);
  if (problem) throw new Error(`no VM can have this shape: ${problem.field}: ${problem.message}`);
  return vm;
}

async function shapeIn(file: string, session: Session, books: Books): Promise<VirtualMachine> {
  const vms = (await admit(await readManifests(file), session, books)).filter(({ kind }) => kind === VirtualMachine);
  if (vms[0] && !vms[1]) return vms[0].object as VirtualMachine;
  throw new Error(`${vms[1]?.where() ?? file}: a shape is one VirtualMachine, and there are ${vms.length}`);
}

function bookingsIn(books: Books) {
  const { fleet } = books;
  const nodes = fleet.nodes().flatMap(({ name }) => {
    const room = fleet.roomOn(name);
    const of = (resource: "cpus" | "memory") => ({
      booked: room?.used[resource] ?? 0,
      capacity: room?.capacity[resource] ?? 0,
    });
    return { name, vms: room?.count ?? 0, cpus: of("cpus"), memory: of("memory") };
  });
  const pools = books.all(Pool).flatMap((pool) => {
    const { name } = pool.metadata;
    return (isShared(pool) ? [undefined] : nodes.map((node) => node.name)).flatMap((node) => {
      const { used, capacity } = fleet.spaceIn(name, node);
      return capacity === undefined ? [] : [{ name, node, booked: used, capacity }];
    });
  });
  return { nodes, pools };
}

function printBookings({ nodes, pools }: ReturnType<typeof bookingsIn>): void {
  const bytes = ({ booked, capacity }: { booked: number; capacity: number }) =>
    `${formatSize(booked)}/${formatSize(capacity)}`;
  printTable([
    ["NODE", "VMS", "CPUS", "MEMORY"],
    ...nodes.map(({ name, vms, cpus, memory }) => [name, vms, `${cpus.booked}/${cpus.capacity}`, bytes(memory)]),
  ]);
  if (pools.length === 0) return;
  console.log();
  printTable([["POOL", "NODE", "SPACE"], ...pools.map((pool) => [pool.name, pool.node ?? "<all>", bytes(pool)])]);
}
