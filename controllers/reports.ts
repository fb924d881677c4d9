import { isReady, ready, stalled, type Verdict, verdictOf, waiting } from "../resources/definition/conditions.ts";
import { keyOf, type Resource } from "../resources/definition/metadata.ts";
import { Node, type Report } from "../resources/node.ts";
import { some } from "../resources/values/lists.ts";
import type { View } from "../runtime/mirror.ts";

type Topic = "pools" | "networks" | "firewalls" | "images";

/** What a node says of this Pool, Network or Image, at whatever generation. */
export const reportOn = (object: Resource, topic: Topic, node: Node): Report | undefined =>
  node.status[topic]?.find(({ uid }) => uid === object.metadata.uid);

export const readyNodes = (view: View): Node[] => view.all(Node).filter(isReady);

/** Why a node's agent cannot be counted on now. */
export function nodeTrouble(name: string, view: View): string | undefined {
  const node = view.get(Node, { name });
  if (node && verdictOf(node).state === "Ready") return undefined;
  return `node ${name}: ${node ? verdictOf(node).message : "it is not registered"}`;
}

/** Sums up what the nodes that are Ready say of a Pool or Network. */
export function verdictOfNodes(object: Resource, topic: Topic, view: View): Verdict {
  const nodes = readyNodes(view).map((node) => ({ node: node.metadata.name, ...reportOn(object, topic, node) }));
  const behind = nodes.filter(({ generation }) => generation !== object.metadata.generation);
  if (behind.length > 0)
    return waiting("SettingUp", `waiting for ${some(behind.map(({ node }) => node))} to set it up`);
  const failed = nodes.filter(({ problem }) => problem).map(({ node, problem }) => `${node}: ${problem}`);
  if (failed.length > 0) return stalled("NodeProblem", some(failed));
  return ready("Ready", nodes.length > 0 ? "" : "no node is ready to carry it yet");
}

export const namesOf = (objects: Resource[]): string => some(objects.map(({ metadata }) => keyOf(metadata)).sort());
