import { CLUSTER_NAME, Cluster } from "../../resources/cluster.ts";
import { CLUSTER_METRICS_PATH, METRICS_PATH } from "../../resources/monitoring.ts";
import { Node } from "../../resources/node.ts";
import { pathOf } from "../../runtime/client.ts";
import type { Objects } from "../access/objects.ts";

export interface TargetGroup {
  targets: [string];
  labels: Record<string, string>;
}

/**
 * What Prometheus is to scrape. All of it is at `host`, where Prometheus has just been answered, so it needs no way into
 * the cluster's own network. No label depends on who leads, or on which server answers.
 */
export function targetsAt(host: string, objects: Objects): TargetGroup[] {
  const { coordinators = [], primary = "unknown" } = objects.get(Cluster, { name: CLUSTER_NAME })?.status ?? {};
  const target = (path: string, labels: Record<string, string>): TargetGroup => ({
    targets: [host],
    labels: { __scheme__: "https", __metrics_path__: path, ...labels },
  });
  const process = (component: string, node: string) => ({ component, node, instance: `${node}/${component}` });
  const servers = coordinators.map(({ name }) =>
    target(METRICS_PATH, { ...process("apiserver", name), __param_coordinator: name }),
  );
  return [
    target(CLUSTER_METRICS_PATH, { component: "cluster", instance: "cluster" }),
    // A lone coordinator without an agent has no Node, and is in no list.
    ...(servers.length > 0 ? servers : [target(METRICS_PATH, process("apiserver", primary))]),
    ...objects
      .list(Node)
      .filter(({ status }) => status.endpoint)
      .map(({ metadata }) => target(pathOf(Node, metadata, "metrics"), process("agent", metadata.name))),
  ];
}
