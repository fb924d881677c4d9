import { readFile } from "node:fs/promises";
import { join } from "node:path";
import { parse } from "yaml";
import { VirtualMachine } from "../../resources/virtual-machine.ts";
import { packageRoot } from "../../runtime/installation.ts";
import { waitFor } from "../../runtime/wait.ts";
import { makeTwin, withLab } from "./bench-lab.ts";
import { type Measurement, median, timed } from "./figures.ts";

const WARM_UP = 3;
const ROUNDS = 15;

/** From a manifest to a VM whose status says Running, with its disk and address made on the way. */
export const applyToRunning = (): Promise<Measurement[]> =>
  withLab(1, async (bench) => {
    const { client, kubectl, inNode } = bench;
    const hello = parse(await readFile(join(packageRoot, "manifests/hello.yaml"), "utf8"));
    const manifest = { ...hello, spec: { ...hello.spec, lifecycle: { gracePeriod: "0s" } } };
    const { name } = manifest.metadata;

    async function untilRunning(submit: () => Promise<unknown>, then?: () => Promise<unknown>): Promise<number> {
      const running = waitFor(client, VirtualMachine, { name }, ({ status }) => status.phase === "Running");
      const took = await timed(() => Promise.all([submit(), running]));
      await then?.();
      await kubectl(["delete", "vm", name]);
      return took;
    }
    const apply = () => kubectl(["apply", "-f", "-"], JSON.stringify(manifest));
    let twin = "";
    await untilRunning(apply, async () => {
      twin = await makeTwin(bench, "n1", name, "twin");
    });

    const rounds = [];
    for (let round = 0; round < WARM_UP + ROUNDS; round++) {
      const virsh = await timed(() => inNode("n1", ["virsh", "create", twin]));
      await inNode("n1", ["virsh", "destroy", "twin"]);
      const byKubectl = await untilRunning(apply);
      rounds.push({ virsh, byKubectl, byApi: await untilRunning(() => client.create(VirtualMachine, manifest)) });
    }
    const counted = rounds.slice(WARM_UP);
    const of = (what: keyof (typeof counted)[number]) => median(counted.map((round) => round[what]));
    return [
      { name: "kubectl apply to running (ms)", value: of("byKubectl"), baseline: of("virsh"), target: 1.5 },
      { name: "API request to running (ms)", value: of("byApi"), baseline: of("virsh"), target: 1.5 },
    ];
  });
