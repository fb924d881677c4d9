import { CLUSTER_NAME, Cluster } from "../../resources/cluster.ts";
import { Node } from "../../resources/node.ts";
import type { View } from "../../runtime/mirror.ts";
import { type Hear, Lookout } from "../node/lookout.ts";
import type { Bmcs } from "./bmc/bmc.ts";
import { Inquiries } from "./inquiries.ts";
import type { Knock } from "./knock.ts";
import { type Crowd, crowdOf, graceOf } from "./suspicion.ts";

/** The ways in which the controllers learn of nodes, besides the API's objects. */
export interface Senses {
  /** The node that the controllers run on. */
  primary: string;
  hear: Hear;
  knock: Knock;
  bmcs: Bmcs;
}

/** What the reconcilers of one term share. */
export function watchersFor(senses: Senses) {
  const { primary, hear, bmcs } = senses;
  const lookout = new Lookout(primary, hear);
  let counted: { of: unknown; crowd: Crowd } | undefined;

  /** Counted once for each look, however many nodes are silent. */
  function crowd(view: View): Crowd {
    const sightings = lookout.all ?? new Map();
    if (counted?.of !== sightings) {
      const grace = graceOf(view.get(Cluster, { name: CLUSTER_NAME }));
      counted = { of: sightings, crowd: crowdOf(view.all(Node), sightings, grace) };
    }
    return counted.crowd;
  }

  return { primary, bmcs, lookout, inquiries: new Inquiries(senses), crowd };
}

export type Watchers = ReturnType<typeof watchersFor>;
