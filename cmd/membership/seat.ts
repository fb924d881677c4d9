import type { KeyObject } from "node:crypto";
import { isDeleting } from "../../resources/definition/metadata.ts";
import { ApiError } from "../../runtime/api-error.ts";
import { etcdPeerUrl } from "../../runtime/coordinator-ports.ts";
import { type Desk, memberWith, refusal } from "./admit.ts";
import type { Answers } from "./protocol.ts";

/** Adds a coordinator to etcd as a learner, which cannot cost the quorum even if it never starts. */
export async function seat(desk: Desk, name: unknown, key: KeyObject | undefined): Promise<Answers["seat"]> {
  const { roster, settings } = desk;
  const { node, member } = await memberWith(desk, name, key);
  if (!roster || node.spec.role !== "Coordinator" || !member.port || isDeleting(node)) {
    throw refusal(`${name} has no place in etcd`);
  }
  const peerUrl = etcdPeerUrl({ address: member.address, port: member.port });
  const before = await roster.members();
  const own = before.find((each) => each.peerUrl === peerUrl);
  // It has forgotten its votes, and the entries that it vouched for.
  if (own?.hasRun) {
    throw refusal(
      `${name} has lost its etcd data. Run \`kubectl delete node ${name}\`, and join it from a new folder.`,
    );
  }
  const learner = before.find((each) => each !== own && !each.voting);
  if (learner) {
    const message = `etcd takes one newcomer at a time, and ${learner.peerUrl} is first. If that is gone, delete its Node.`;
    throw new ApiError(409, "Conflict", message);
  }
  // A single node may have moved since etcd recorded its address.
  const local = before.find((each) => each.local);
  if (local && local.peerUrl !== settings.etcdPeerUrl) await roster.move(local.id, settings.etcdPeerUrl);
  if (!own) await roster.addLearner(peerUrl);
  return { otherPeers: (await roster.members()).map((each) => each.peerUrl).filter((url) => url !== peerUrl) };
}
