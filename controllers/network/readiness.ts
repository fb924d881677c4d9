import type { Cluster } from "../../resources/cluster.ts";
import { isReady, ready, stalled, type Verdict, waiting } from "../../resources/definition/conditions.ts";
import type { Network } from "../../resources/network.ts";
import type { Node } from "../../resources/node.ts";
import { some } from "../../resources/values/lists.ts";
import { reportOn } from "../reports.ts";

const SETTING_UP = "it has yet to set it up";
const DOWN = "the node is not Ready";

/** `reflectors` are those that are Ready. */
function routingProblem({ spec }: Network, node: Node, cluster: Cluster | undefined, reflectors: string[]) {
  const { problem, unreached = [] } = node.status.fabric ?? {};
  if (spec.type !== "Managed") return undefined;
  if (problem) return problem;
  const others = reflectors.filter((address) => address !== node.status.endpoint?.address);
  if (others.length > 0 && others.every((address) => unreached.includes(address))) {
    return "it has no BGP session with any route reflector; open TCP port 1790 between the nodes";
  }
  const peers = unreached.filter((address) => !cluster?.status.fabric?.reflectors.includes(address));
  // Tenants read this, so it gives no address.
  return spec.announce && peers.length > 0 && node.metadata.name === cluster?.status.primary
    ? "a BGP peer does not answer; see the Node's status.fabric.unreached"
    : undefined;
}

/** Where a Network does not work, and what that comes to. A node that is down does not keep it from being Ready. */
export function readiness(network: Network, nodes: Node[], cluster: Cluster | undefined) {
  const reflectors = nodes
    .filter(isReady)
    .flatMap(({ status }) => status.endpoint?.address ?? [])
    .filter((address) => cluster?.status.fabric?.reflectors.includes(address));
  function problemOn(node: Node): string | undefined {
    if (!isReady(node)) return DOWN;
    const report = reportOn(network, "networks", node);
    if (report?.generation !== network.metadata.generation) return SETTING_UP;
    return report.problem ?? routingProblem(network, node, cluster, reflectors);
  }
  const causes = new Map<string, string[]>();
  for (const node of nodes) {
    const problem = problemOn(node);
    if (problem && !causes.get(problem)?.push(node.metadata.name)) causes.set(problem, [node.metadata.name]);
  }
  const notReady = [...causes]
    .map(([problem, names]) => ({ problem, nodes: names.sort() }))
    .sort((a, b) => a.problem.localeCompare(b.problem));
  const behind = causes.get(SETTING_UP) ?? [];
  const failed = notReady.filter(({ problem }) => problem !== DOWN && problem !== SETTING_UP);

  function judge(): Verdict {
    if (behind.length > 0) return waiting("SettingUp", `waiting for ${some(behind)} to set it up`);
    if (failed.length > 0)
      return stalled("NodeProblem", some(failed.map((one) => `${some(one.nodes)}: ${one.problem}`)));
    return ready("Ready", nodes.some(isReady) ? "" : "no node is ready to carry it yet");
  }
  return { notReady: notReady.length > 0 ? notReady : undefined, verdict: judge(), behind: behind.length };
}
