import { isReady } from "../../resources/definition/conditions.ts";
import { SandboxClass } from "../../resources/sandbox-class.ts";
import { SandboxMachine } from "../../resources/sandbox-machine.ts";
import { minutes, sleep, systemClock } from "../../runtime/clock.ts";
import { waitFor } from "../../runtime/wait.ts";
import { withLab } from "./bench-lab.ts";
import { type Measurement, median, timed } from "./figures.ts";

const ROUNDS = 5;
const options = [{ driver: "vm", virtualMachine: { memory: "128Mi", disks: [{ name: "root", image: "tiny" }] } }];

/** The whole of `kubectl skerry run -- true` on a warm VM, beside the same on one that has to boot. */
export const warmSandbox = (): Promise<Measurement[]> =>
  withLab(1, async ({ client, kubectl }) => {
    async function measure(name: string, warm: number): Promise<number> {
      await client.create(SandboxClass, { metadata: { name }, spec: { options, warm } });
      const times = [];
      for (let round = 0; round <= ROUNDS; round++) {
        while ((await client.list(SandboxMachine)).items.some(({ spec }) => spec.holder)) await sleep(systemClock, 200);
        await waitFor(client, SandboxClass, { name }, isReady, { timeout: minutes(5) });
        times.push(await timed(() => kubectl(["skerry", "run", "--class", name, "--", "true"])));
      }
      // The first round loads the code.
      return median(times.slice(1));
    }
    const cold = await measure("cold", 0);
    return [{ name: "run -- true on a warm VM (ms)", value: await measure("warm", 1), baseline: cold, target: 0.1 }];
  });
