import { isReady, verdictOf } from "../../resources/definition/conditions.ts";
import { isDeleting } from "../../resources/definition/metadata.ts";
import { Fence, isOver } from "../../resources/fence.ts";
import { isFinished, Migration } from "../../resources/migration.ts";
import { Node } from "../../resources/node.ts";
import { Pool } from "../../resources/pool.ts";
import { VirtualMachine } from "../../resources/virtual-machine.ts";
import { VirtualMachineInstance } from "../../resources/virtual-machine-instance.ts";
import { Volume } from "../../resources/volume.ts";
import type { Site } from "../site.ts";

/** Each way in which the cluster is not at rest and as declared, in the API, in libvirt and in Ceph. */
export function* unsettled({ records, servers, ceph }: Site): Generator<string> {
  for (const { machine } of servers) {
    const node = records.get(Node, machine);
    if (!machine.on || !node) yield `${machine.name} is off`;
    else if (node.status.bar) yield `${machine.name} is barred`;
    else if (node.spec.unschedulable) yield `${machine.name} is cordoned`;
    else if (!isReady(node)) yield `${machine.name} is not ready: ${verdictOf(node).message}`;
  }
  for (const address of ceph.map.blocklist.keys()) yield `${address} is on the blocklist`;
  for (const fence of records.all(Fence)) {
    if (!isOver(fence) || isDeleting(fence)) yield `Fence ${fence.metadata.name} is ${fence.status.phase}`;
  }
  for (const migration of records.all(Migration)) {
    if (!isFinished(migration)) yield `Migration ${migration.metadata.name}: ${verdictOf(migration).message}`;
  }
  for (const object of [...records.all(Pool), ...records.all(Volume), ...records.all(VirtualMachine)]) {
    if (isDeleting(object) || !isReady(object)) {
      yield `${object.kind} ${object.metadata.name} is not ready: ${verdictOf(object).message}`;
    }
  }

  const instances = records.all(VirtualMachineInstance);
  const domains = servers.flatMap(({ machine, hypervisor }) =>
    [...hypervisor.domains.values()].map(({ name, now }) => `${name} ${now.state} on ${machine.name}`),
  );
  const wanted: string[] = [];
  for (const { metadata, spec, status } of records.all(VirtualMachine)) {
    const runs = instances.filter((one) => one.spec.virtualMachine.uid === metadata.uid).length;
    if (runs !== (spec.state === "Disabled" ? 0 : 1)) yield `${metadata.name} has ${runs} instances`;
    if (spec.state !== "Running" && spec.state !== "Paused") continue;
    wanted.push(`${metadata.namespace}_${metadata.name} ${spec.state} on ${status.nodeName}`);
  }
  for (const domain of wanted) if (!domains.includes(domain)) yield `libvirt lacks ${domain}`;
  for (const domain of domains) if (!wanted.includes(domain)) yield `libvirt has ${domain}`;
}
