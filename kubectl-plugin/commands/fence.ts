import { SelfSubjectReview } from "../../resources/core/reviews.ts";
import { Fence, isOver, isRefused } from "../../resources/fence.ts";
import { Node } from "../../resources/node.ts";
import { minutes } from "../../runtime/clock.ts";
import { messageOf } from "../../runtime/errors.ts";
import { waitFor } from "../../runtime/wait.ts";
import { describeOutcome, hasSettled, whyNotFenced } from "../fence-report.ts";
import type { WaitFlags } from "../moves.ts";
import type { Session } from "../session.ts";

interface Flags extends WaitFlags {
  confirmOff?: boolean;
}

export async function run(session: Session, node: string, flags: Flags): Promise<void> {
  const { client, clock } = session;
  const { confirmOff, wait, timeout = minutes(5) } = flags;
  const { metadata } = await begin(session, node, confirmOff ? await userName(session) : undefined);
  if (!wait) return;

  const told = new Set<string>();
  function follow(fence: Fence): boolean {
    for (const { step, time, message } of fence.status.timeline) {
      if (!told.has(step)) console.error(`${time} ${message}`);
      told.add(step);
    }
    return hasSettled(fence, metadata.generation);
  }
  const fence = await waitFor(client, Fence, metadata, follow, { timeout, clock }).catch((error) => {
    throw new Error(`${messageOf(error)}\nA fence goes on without this command. See: kubectl get fences`);
  });

  const failure = whyNotFenced(fence);
  if (failure) throw new Error(failure);
  for (const machine of fence.status.virtualMachines) console.log(describeOutcome(machine));
  console.log(`node/${node} fenced${fence.status.phase === "Released" ? ", and let back in" : ""}`);
}

async function userName({ client }: Session): Promise<string> {
  const { status } = await client.create(SelfSubjectReview, { metadata: {} });
  return (status as { userInfo: { username: string } }).userInfo.username;
}

/** Joins the node's open Fence, or makes one. */
async function begin({ client }: Session, nodeName: string, confirmedOffBy: string | undefined): Promise<Fence> {
  const node = await client.get(Node, { name: nodeName });
  const { items } = await client.list(Fence, { fieldSelector: `spec.nodeName=${nodeName}` });
  const { uid } = node.metadata;
  const open = items.filter((one) => !isOver(one) && (one.status.nodeUid ?? uid) === uid);
  const found = open.find(({ metadata }) => metadata.name === node.status.bar?.fence) ?? open[0];
  const say = (fence: Fence, what: string) => {
    console.log(`fence.skerry.dev/${fence.metadata.name} ${what}`);
    return fence;
  };

  if (!found) {
    const spec = { nodeName, cause: "Operator" as const, confirmedOffBy };
    return say(await client.create(Fence, { metadata: { generateName: `${nodeName}-` }, spec }), "created");
  }
  if (!confirmedOffBy) return say(found, "is already open");
  if (isRefused(found)) await client.patch(Fence, found.metadata, { spec: { confirmedOffBy: null } });
  else if (found.spec.confirmedOffBy) return say(found, `was already confirmed by ${found.spec.confirmedOffBy}`);
  return say(await client.patch(Fence, found.metadata, { spec: { confirmedOffBy } }), "confirmed");
}
