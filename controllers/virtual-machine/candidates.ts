import { type Amounts, type Candidate, footprint } from "../../placement/place.ts";
import { CLUSTER_NAME, Cluster, DEFAULT_CPU_OVERCOMMIT } from "../../resources/cluster.ts";
import { verdictOf } from "../../resources/definition/conditions.ts";
import { Node } from "../../resources/node.ts";
import { bytesOf } from "../../resources/values/size.ts";
import { VirtualMachineInstance } from "../../resources/virtual-machine-instance.ts";
import { indexBy } from "../../runtime/informer.ts";
import type { View } from "../../runtime/mirror.ts";

export const instancesByNode = indexBy(VirtualMachineInstance, ({ spec }) => [spec.nodeName]);

/** The nodes as they are for one VM, to which its own booking is free. */
export function candidatesFor(vmUid: string, uses: { pools: string[]; networks: string[] }, view: View): Candidate[] {
  const overcommit = view.get(Cluster, { name: CLUSTER_NAME })?.spec.cpuOvercommit ?? DEFAULT_CPU_OVERCOMMIT;
  return view.all(Node).map((node) => {
    const { metadata, spec, status } = node;
    const { cpus = 0, memory = "0Mi" } = status.allocatable ?? {};
    const bookings = bookingsOn(metadata.name, view);
    const own = bookings.get(vmUid);
    bookings.delete(vmUid);
    const free = (resource: keyof Amounts, total: number) =>
      Math.max(
        own?.[resource] ?? 0,
        [...bookings.values()].reduce((left, one) => left - one[resource], total),
      );
    const lacking = (what: string, topic: "pools" | "networks") =>
      uses[topic].flatMap((name) => {
        const report = status[topic]?.find((one) => one.name === name);
        return report && !report.problem ? [] : [`${what} ${name} (${report?.problem ?? "not set up yet"})`];
      });
    const { state, message } = verdictOf(node);
    return {
      name: metadata.name,
      labels: metadata.labels ?? {},
      trouble: state === "Ready" ? undefined : message,
      cordoned: spec.unschedulable,
      taints: spec.taints ?? [],
      free: { cpus: free("cpus", Math.floor(cpus * overcommit)), memory: free("memory", bytesOf(memory)) },
      lacks: [...lacking("Pool", "pools"), ...lacking("Network", "networks")],
    };
  });
}

/** By VM. While one run gives way to the next there are two instances, and only the later one counts. */
function bookingsOn(node: string, view: View): Map<string, Amounts> {
  const instances = view.lookup(instancesByNode, node).sort((a, b) => a.spec.run - b.spec.run);
  return new Map(
    instances.map(({ spec }) => [spec.virtualMachine.uid, spec.arrival?.books ?? footprint(spec.machine)]),
  );
}
