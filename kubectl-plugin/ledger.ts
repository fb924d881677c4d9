import { GROUP_FIELDS, type Question, type Row, report } from "../placement/allocation/report.ts";
import { BYTES, NAMES, writeAmount } from "../resources/values/amount.ts";
import { readLedger } from "../runtime/ledger.ts";
import { csv } from "./csv.ts";
import { type DataFormat, printData } from "./output.ts";
import { pastTime } from "./past-time.ts";
import type { Session } from "./session.ts";
import { printTable } from "./table.ts";

export interface LedgerFlags extends Partial<Question> {
  at?: string;
  output?: DataFormat | "csv";
}

const UNITS = new Map([
  [BYTES, "bytes"],
  [NAMES, "names"],
]);

const record = ({ group, resource, unit, used, capacity }: Row) => ({
  ...group,
  resource,
  unit: UNITS.get(unit) ?? unit,
  used,
  capacity,
});

export async function printLedger({ client, clock }: Session, flags: LedgerFlags): Promise<void> {
  const { at = "now", by = "location", output } = flags;
  const time = pastTime(at, clock.now());
  // This machine's clock may be behind the cluster's.
  const rows = report(await readLedger(client, at === "now" ? Number.POSITIVE_INFINITY : time), { ...flags, by });
  if (output === "json" || output === "yaml")
    return printData({ at: new Date(time).toISOString(), by, rows: rows.map(record) }, output);
  const heads = [...GROUP_FIELDS[by], "resource"];
  if (output === "csv") {
    process.stdout.write(
      csv([[...heads, "unit", "used", "capacity"], ...rows.map((row) => Object.values(record(row)))]),
    );
    return;
  }
  if (rows.length === 0) return console.log(`Nothing was ${by === "location" ? "offered" : "in use"} at that time.`);
  printTable([
    [...heads, "used", "capacity"].map((head) => head.replace(/[A-Z]/g, " $&").toUpperCase()),
    ...rows.map(({ group, resource, unit, used, capacity }) => [
      ...Object.values(group).map((text) => text.replace(/\s+/g, " ") || "<none>"),
      resource,
      ...[used, capacity].map((value) => writeAmount({ value, unit })),
    ]),
  ]);
}
