import type { Books } from "../../placement/books.ts";
import { guestOf } from "../../placement/entries.ts";
import { explain, tell } from "../../placement/explain.ts";
import type { Guest, Refusal } from "../../placement/model.ts";
import { describeShortfalls } from "../../placement/shortfalls.ts";
import { whatIf } from "../../placement/what-if.ts";
import { CLUSTER_NAME, Cluster } from "../../resources/cluster.ts";
import { keyOf } from "../../resources/definition/metadata.ts";
import { SandboxMachine, vmOfMachine } from "../../resources/sandbox-machine.ts";
import { some } from "../../resources/values/lists.ts";
import { VirtualMachine } from "../../resources/virtual-machine.ts";
import { Volume } from "../../resources/volume.ts";
import { admit } from "../admit.ts";
import { loadBooks } from "../books.ts";
import { printMaintenance } from "../maintenance.ts";
import { readManifests, type Written } from "../manifests.ts";
import { type DataFormat, printData } from "../output.ts";
import type { Session } from "../session.ts";
import { suppose } from "../suppose.ts";
import { supposeAllocations } from "../suppose-allocations.ts";
import { printTable } from "../table.ts";

interface Flags {
  lose?: string[];
  filename?: string[];
  output?: DataFormat;
}

interface Unplaced {
  kind: string;
  namespace: string | undefined;
  name: string;
  reason: string;
  message: string;
  /** The reason of every node, of which the message has room for a few. */
  nodes?: Record<string, string>;
}

function named(id: string) {
  const [namespace = "", name = ""] = id.split("/");
  return { namespace, name };
}

export async function run(session: Session, { lose = [], filename = [], output }: Flags): Promise<void> {
  const written: Written[] = [];
  for (const file of filename) written.push(...(await readManifests(file)));
  const books = await loadBooks(session);
  const admitted = await admit(written, session, books);
  const { vms, refused } = suppose(books, admitted);
  const allocations = await supposeAllocations(session, books, admitted, lose);
  const { fleet } = books;
  const unknown = lose.find((node) => !fleet.node(node));
  if (unknown !== undefined) {
    throw new Error(
      `there is no node "${unknown}" to lose. The nodes: ${some(fleet.nodes().map(({ name }) => name)) || "none"}`,
    );
  }

  const guests: Guest[] = [];
  for (const vm of vms) {
    const booking = fleet.booking(keyOf(vm.metadata));
    if (vm.spec.state === "Disabled") fleet.release(keyOf(vm.metadata));
    else if (!booking || booking.failsOver || !lose.includes(booking.node)) guests.push(guestOf(vm, books));
  }
  const forecast = whatIf(fleet, { lose: [...new Set(lose)], guests });
  const moves = forecast.moves.map(({ id, from, to }) => ({ ...named(id), from, to }));
  // A sandbox is meant to fail with its node.
  const machines = books.all(SandboxMachine).filter(({ spec }) => lose.includes(spec.nodeName));
  const expendable = new Set(machines.map((one) => keyOf(vmOfMachine(one))));
  const unplaced: Unplaced[] = [
    ...forecast.unplaced.map(({ id, refusals }) => withoutNode(id, refusals)),
    ...forecast.stopped.filter((id) => !expendable.has(id)).map((id) => stranded(id, books)),
    ...refused.map(
      ({
        volume: {
          metadata: { namespace, name },
        },
        message,
      }) => {
        return { kind: Volume.kind, namespace, name, reason: "NoSpace", message };
      },
    ),
    ...allocations,
  ];
  const fits = unplaced.length === 0;
  if (output) return printData({ fits, moves, unplaced }, output);

  printMaintenance(books.get(Cluster, { name: CLUSTER_NAME }));
  console.log(fits ? "It fits." : "It does not fit.");
  const leases = machines.flatMap(({ spec }) => (spec.holder ? keyOf(spec.holder) : []));
  if (leases.length > 0) console.log(`These sandboxes would fail: ${some(leases)}`);
  if (moves.length > 0) {
    console.log();
    printTable([["VM", "FROM", "TO"], ...moves.map((move) => [keyOf(move), move.from ?? "<new>", move.to])]);
  }
  if (!fits) console.log(`\nWithout a place:\n${unplaced.map((one) => `  ${keyOf(one)}: ${one.message}`).join("\n")}`);
  if (fits && forecast.shortfalls.length > 0 && fleet.policy.mode !== "Ignore") {
    console.log(`\nN+1 would not hold afterwards: ${describeShortfalls(forecast.shortfalls)}`);
  }
}

const withoutNode = (id: string, refusals: Map<string, Refusal>): Unplaced => ({
  kind: VirtualMachine.kind,
  ...named(id),
  reason: "NoNodeFits",
  message: explain(refusals),
  nodes: Object.fromEntries([...refusals].map(([node, refusal]) => [node, tell(node, refusal)[0]])),
});

function stranded(id: string, { fleet }: Books): Unplaced {
  const { node, disks = [] } = fleet.booking(id) ?? {};
  const [reason, cause] = disks.some(({ shared }) => !shared)
    ? ["LocalDisks", "it has a local disk there"]
    : ["NotRequested", "its spec.availability.restartOnNodeFailure is false"];
  return { kind: VirtualMachine.kind, ...named(id), reason, message: `it is down for as long as ${node} is: ${cause}` };
}
