import { isDeepStrictEqual } from "node:util";
import { CLUSTER_NAME, Cluster, ownMonitors } from "../../resources/cluster.ts";
import { verdictOf } from "../../resources/definition/conditions.ts";
import { isDeleting } from "../../resources/definition/metadata.ts";
import { AGENT_SILENT, Node } from "../../resources/node.ts";
import { ABANDONED, holdingsOf, isAbandoned, monitorObstacle, quorumObstacle } from "../../resources/node-removal.ts";
import { isTrusted } from "../../runtime/identities.ts";
import type { Objects } from "../access/objects.ts";
import { forbidden } from "../refusals.ts";
import type { Admission } from "./admission.ts";

function obstacle(node: Node, objects: Objects): string | undefined {
  const { name } = node.metadata;
  if (node.spec.role === "Coordinator") {
    const cluster = objects.get(Cluster, { name: CLUSTER_NAME });
    const listed = cluster?.status.coordinators ?? [];
    const staying = listed.filter((each) => {
      const other = objects.get(Node, each);
      return other && !isDeleting(other);
    });
    const problem = quorumObstacle(name, staying) ?? monitorObstacle(name, ownMonitors(cluster));
    if (problem) return problem;
  }
  const held = holdingsOf(name, (kind) => objects.list(kind));
  if (!held) return undefined;
  if (verdictOf(node).reason !== AGENT_SILENT) return `it still holds ${held}; move or delete those first`;
  if (isAbandoned(node)) return undefined;
  return `it still holds ${held}. If the server is off for good, give them up with: kubectl annotate node ${name} ${ABANDONED}=true`;
}

/** A deletion cannot be taken back, so one that would cost the quorum or data is refused before it begins. */
export function nodeRemoval(objects: Objects): Admission {
  return ({ kind, name, caller, ...write }) => {
    if (kind !== Node || !write.previous) return;
    const [previous, next] = [write.previous as Node, write.next as Node | undefined];
    if (next && !isTrusted(caller) && !isDeepStrictEqual(next.status.member, previous.status.member)) {
      throw forbidden(Node, name, "status.member is written by `skerry join` alone");
    }
    if (!previous.status.member || isDeleting(previous) || (next && !isDeleting(next))) return;
    const problem = obstacle(previous, objects);
    if (problem) throw forbidden(Node, name, problem);
  };
}
