import { CLUSTER_NAME, Cluster } from "../../resources/cluster.ts";
import { type Acknowledgement, hasLapsed } from "../../resources/health.ts";
import { Node } from "../../resources/node.ts";
import { timestamp } from "../../resources/values/duration.ts";
import { isApiError } from "../../runtime/api-error.ts";
import { type Duration, minutes } from "../../runtime/clock.ts";
import type { Session } from "../session.ts";

interface Flags {
  node?: string;
  reason?: string;
  for?: Duration;
  undo?: boolean;
}

const CLUSTER = { name: CLUSTER_NAME };
const WEEK = minutes(7 * 24 * 60);
const TRIES = 10;

export async function run(session: Session, fault: string, flags: Flags): Promise<void> {
  const { node, reason, undo } = flags;
  const named = node ? `${fault} on ${node}` : fault;
  const isThis = (one: Acknowledgement) => one.fault === fault && one.node === node;
  if (undo) {
    await amend(session, (given) => {
      const rest = given.filter((one) => (node ? !isThis(one) : one.fault !== fault));
      if (rest.length < given.length) return rest;
      const wider = given.some((one) => one.fault === fault && !one.node);
      throw new Error(`${named} has no acknowledgement${wider ? " of its own; leave out --node" : ""}`);
    });
    return console.log(`${named} counts again`);
  }
  const upToPoints = await worstPoints(session, fault, node);
  const until = timestamp(session.clock.now() + (flags.for ?? WEEK));
  await amend(session, (given) => [...given.filter((one) => !isThis(one)), { fault, node, reason, until, upToPoints }]);
  console.log(`${named} is acknowledged until ${until}, unless it gets worse`);
}

async function worstPoints({ client }: Session, fault: string, node: string | undefined): Promise<number> {
  const holders = node
    ? [await client.get(Node, { name: node })]
    : [await client.get(Cluster, CLUSTER), ...(await client.list(Node)).items];
  const faults = holders.flatMap(({ status }) => status.health?.faults ?? []);
  const points = faults.filter(({ name }) => name === fault).map((one) => one.points);
  if (points.length > 0) return Math.max(...points);
  const names = [...new Set(faults.map(({ name }) => name))].join(", ") || "none";
  throw new Error(`${node ?? "the cluster"} has no fault "${fault}" now. Its faults: ${names}`);
}

/** Edits the Cluster's list without losing another's edit, and drops what has lapsed. */
async function amend({ client, clock }: Session, edit: (given: Acknowledgement[]) => Acknowledgement[]) {
  for (let tries = 1; ; tries++) {
    const { metadata, spec } = await client.get(Cluster, CLUSTER);
    const next = edit((spec.acknowledgements ?? []).filter((one) => !hasLapsed(one, clock.now())));
    try {
      return await client.patch(Cluster, CLUSTER, {
        metadata: { resourceVersion: metadata.resourceVersion },
        spec: { acknowledgements: next.length > 0 ? next : null },
      });
    } catch (error) {
      if (!isApiError(error, "Conflict") || tries === TRIES) throw error;
    }
  }
}
