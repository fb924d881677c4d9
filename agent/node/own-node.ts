import { release } from "node:os";
import type { Resource } from "../../resources/definition/metadata.ts";
import { Firewall } from "../../resources/firewall.ts";
import { Image } from "../../resources/image.ts";
import { Network } from "../../resources/network.ts";
import { Node } from "../../resources/node.ts";
import { Pool } from "../../resources/pool.ts";
import { bytesOf, formatSize, Mi } from "../../resources/values/size.ts";
import { VirtualMachineInstance } from "../../resources/virtual-machine-instance.ts";
import { seconds } from "../../runtime/clock.ts";
import { messageOf } from "../../runtime/errors.ts";
import { type Context, reconciler } from "../../runtime/reconciler.ts";
import { instancesByUuid, readDomains } from "../domains/observe.ts";
import type { Host } from "../host.ts";
import { abilitiesOf } from "../libvirt/capabilities.ts";
import { surveyFunctions } from "../networks/virtual-functions.ts";
import type { Topic } from "./findings.ts";
import { usageMeter } from "./usage.ts";

/** Keeps what the agent knows of this node in its status. Its conditions are the controller's. */
export function ownNode(endpoint: Node["status"]["endpoint"], measure = usageMeter()) {
  return reconciler<Node, Host>({
    name: "node",
    for: Node,
    reads: [Pool, Network, Firewall, Image, VirtualMachineInstance],
    listen({ nodeName: name, libvirt, findings }, enqueue) {
      enqueue([{ name }]);
      findings.onChange(() => enqueue([{ name }]));
      libvirt.watch((uuid) => enqueue(uuid ? [] : [{ name }]));
    },
    async reconcile(node, context) {
      const { mirror, findings } = context;
      const hypervisor = await survey(node, context).catch((error) => ({ problem: messageOf(error) }));
      const virtualFunctions = await surveyFunctions(mirror.all(Network));
      // An agent that has just started repeats its last word until it has looked for itself.
      const reports = (topic: Topic, objects: Resource[]) =>
        objects
          .flatMap(
            ({ metadata: { name } }) =>
              findings.get(topic, name) ??
              (findings.hasLooked(topic, name) ? undefined : node.status[topic]?.find((old) => old.name === name)) ??
              [],
          )
          .sort((a, b) => a.name.localeCompare(b.name));
      return {
        status: {
          ...hypervisor,
          endpoint,
          usage: measure(context.clock),
          pools: reports("pools", mirror.all(Pool)),
          networks: reports("networks", mirror.all(Network)),
          virtualFunctions,
          firewalls: reports("firewalls", mirror.all(Firewall)),
          fabric: findings.fabric ?? node.status.fabric,
          images: reports("images", mirror.all(Image)),
        },
        again: seconds(hypervisor.problem ? 2 : 30),
      };
    },
  });
}

async function survey({ spec }: Node, { libvirt, mirror }: Context & Host): Promise<Partial<Node["status"]>> {
  const { cpus, memoryBytes } = await libvirt.nodeInfo();
  const memory = Math.floor(memoryBytes / Mi) * Mi;
  const unknown = await readDomains(libvirt, (uuid) => mirror.lookup(instancesByUuid, uuid).length === 0);
  const strays = unknown.filter(({ mark }) => mark).map(({ name }) => name);
  return {
    problem: undefined,
    capacity: { cpus, memory: formatSize(memory) },
    allocatable: { cpus, memory: formatSize(Math.max(memory - bytesOf(spec.reservedMemory), 0)) },
    ...(await abilitiesOf(libvirt)),
    versions: { kernel: release(), ...(await libvirt.versions()) },
    strayDomains: strays.length > 0 ? strays.sort() : undefined,
  };
}
