import { join } from "node:path";
import { packageRoot } from "../../runtime/installation.ts";
import { run } from "../../runtime/process.ts";
import { type Measurement, median, timed } from "./figures.ts";

/** The plugin up to its help, in turns with a Node that does nothing. */
export async function pluginStart(): Promise<Measurement[]> {
  const [plugin, bare]: [number[], number[]] = [[], []];
  for (let round = 0; round < 21; round++) {
    plugin.push(await timed(() => run(process.execPath, [join(packageRoot, "bin/kubectl-skerry"), "--help"])));
    bare.push(await timed(() => run(process.execPath, ["-e", "0"])));
  }
  return [
    { name: "kubectl-skerry --help, beside node -e 0 (ms)", value: median(plugin), baseline: median(bare), target: 3 },
  ];
}
