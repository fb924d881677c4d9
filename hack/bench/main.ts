import { writeFile } from "node:fs/promises";
import { applyToRunning } from "./apply.ts";
import { applyToCloned } from "./clone.ts";
import { drain } from "./drain.ts";
import { failovers } from "./failover.ts";
import { table, withVerdict } from "./figures.ts";
import { gitOps } from "./gitops.ts";
import { importOva } from "./import.ts";
import { cephLabStart, labStart } from "./lab-start.ts";
import { ledgerAtScale } from "./ledger.ts";
import { networkGaps } from "./networks.ts";
import { besideBruteForce, besideHspace, largeCluster } from "./placement.ts";
import { pluginStart } from "./plugin-start.ts";
import { warmSandbox } from "./sandboxes.ts";

const benchmarks = {
  apply: applyToRunning,
  clone: applyToCloned,
  lab: labStart,
  ledger: ledgerAtScale,
  ceph: cephLabStart,
  drain,
  failover: failovers,
  networks: networkGaps,
  gitops: gitOps,
  import: importOva,
  sandboxes: warmSandbox,
  hspace: besideHspace,
  placement: largeCluster,
  plugin: pluginStart,
  refusals: besideBruteForce,
};

const asked = process.argv.slice(2);
const unknown = asked.find((name) => !Object.hasOwn(benchmarks, name));
if (unknown) throw new Error(`there is no benchmark ${unknown}, only: ${Object.keys(benchmarks).join(", ")}`);

const figures = [];
for (const [name, measure] of Object.entries(benchmarks)) {
  if (asked.length > 0 && !asked.includes(name)) continue;
  console.error(`measuring ${name}`);
  const measured = (await measure()).map(withVerdict);
  console.log(table(measured));
  figures.push(...measured);
}
await writeFile("bench.json", `${JSON.stringify(figures, null, 2)}\n`);
