import { COUNTED_CLONE, FEATURES } from "../../agent/storage/rbd.ts";
import { isReady } from "../../resources/definition/conditions.ts";
import { Volume } from "../../resources/volume.ts";
import { waitFor } from "../../runtime/wait.ts";
import { withLab } from "./bench-lab.ts";
import { type Measurement, median, timed } from "./figures.ts";

const WARM_UP = 3;
const ROUNDS = 15;

/** From a manifest to a Ready Volume that is a clone of an Image in Ceph, beside the same clone made with rbd. */
export const applyToCloned = (): Promise<Measurement[]> =>
  withLab(
    1,
    async ({ client, kubectl, inNode }) => {
      const metadata = { name: "clone", namespace: "default" };
      const manifest = { apiVersion: "skerry.dev/v1", kind: "Volume", metadata, spec: { source: { image: "tiny" } } };
      const rbd = (...args: string[]) => inNode("n1", ["rbd", ...args]);
      let parent = "";

      async function untilReady(submit: () => Promise<unknown>): Promise<number> {
        const ready = waitFor(client, Volume, metadata, isReady);
        const took = await timed(() => Promise.all([submit(), ready]));
        const info = JSON.parse(await rbd("info", "--format", "json", (await ready).status.path ?? ""));
        parent = `${info.parent.pool}/${info.parent.image}@${info.parent.snapshot}`;
        await kubectl(["delete", "volume", metadata.name]);
        return took;
      }

      const rounds = [];
      for (let round = 0; round < WARM_UP + ROUNDS; round++) {
        const byKubectl = await untilReady(() => kubectl(["apply", "-f", "-"], JSON.stringify(manifest)));
        const byApi = await untilReady(() => client.create(Volume, manifest));
        const twin = `${parent.split("/")[0]}/twin`;
        const byRbd = await timed(() => rbd("clone", ...COUNTED_CLONE, ...FEATURES, parent, twin));
        await rbd("rm", "--no-progress", twin);
        rounds.push({ byRbd, byKubectl, byApi });
      }
      const counted = rounds.slice(WARM_UP);
      const of = (what: keyof (typeof counted)[number]) => median(counted.map((round) => round[what]));
      return [
        { name: "kubectl apply to cloned Volume (ms)", value: of("byKubectl"), baseline: of("byRbd"), target: 3 },
        { name: "API request to cloned Volume (ms)", value: of("byApi"), baseline: of("byRbd"), target: 3 },
      ];
    },
    "ceph",
  );
