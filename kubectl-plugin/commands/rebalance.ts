import type { Move } from "../../placement/rebalance.ts";
import { migrationFor, planRebalance } from "../../placement/rebalancing.ts";
import { describeShortfalls } from "../../placement/shortfalls.ts";
import { Migration } from "../../resources/migration.ts";
import type { Duration } from "../../runtime/clock.ts";
import { loadBooks } from "../books.ts";
import { follow, requireSuccess } from "../moves.ts";
import { type DataFormat, printData } from "../output.ts";
import type { Session } from "../session.ts";
import { printTable } from "../table.ts";

interface Flags {
  apply?: boolean;
  maxMoves: number;
  timeout?: Duration;
  output?: DataFormat;
}

const PURPOSES: Record<Move["reason"], string> = {
  Rule: "it breaks a rule of spec.placement",
  "N+1": "it makes room for N+1",
  Load: "it evens out the nodes",
};

export async function run(session: Session, { apply, maxMoves, timeout, output }: Flags): Promise<void> {
  const books = await loadBooks(session);
  const moves = planRebalance(books, maxMoves);
  if (output) {
    const shown = moves.map(({ vm: { metadata }, from, to, reason }) => {
      return { namespace: metadata.namespace, name: metadata.name, from, to, reason };
    });
    return printData({ moves: shown }, output);
  }
  if (moves.length === 0) {
    const shortfalls = books.fleet.policy.mode === "Ignore" ? [] : books.fleet.shortfalls();
    if (shortfalls.length === 0) return console.log("no move would help");
    return console.log(`no move was found that helps, and N+1 does not hold: ${describeShortfalls(shortfalls)}`);
  }
  printTable([
    ["VM", "FROM", "TO", "WHY"],
    ...moves.map(({ id, from, to, reason }) => [id, from, to, PURPOSES[reason]]),
  ]);
  if (!apply) return console.log("Nothing has been moved. To do so, add --apply");
  // Each move counts on the room that those before it have made.
  for (const move of moves) {
    const migration = await session.client.create(Migration, migrationFor(move, "Manual"));
    requireSuccess(await follow(session, [migration], timeout), "the rest of the plan is dropped, because of:");
  }
  console.log("rebalanced");
}
