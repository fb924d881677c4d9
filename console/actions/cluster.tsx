import { Cluster } from "../../resources/cluster.ts";
import { patch } from "../api/requests.ts";
import type { Can } from "../api/rights.ts";
import type { Action } from "../widgets/actions.tsx";
import { changing } from "./confirm.tsx";

export function clusterActions(cluster: Cluster, can: Can): Action[] {
  if (!can("patch", Cluster, cluster.metadata)) return [];
  const on = !cluster.spec.maintenance;
  return [
    changing(cluster, {
      label: on ? "Begin maintenance" : "End maintenance",
      warning: on && "Until it ends no node is fenced, so the VMs of a node that dies stay down.",
      done: `Maintenance mode is ${on ? "on" : "off"}`,
      work: () => patch(Cluster, cluster, { spec: { maintenance: on || null } }),
    }),
  ];
}
