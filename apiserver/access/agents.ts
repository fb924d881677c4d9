import { Cluster } from "../../resources/cluster.ts";
import { Event } from "../../resources/core/event.ts";
import { SYSTEM_NAMESPACE } from "../../resources/core/namespace.ts";
import { Secret } from "../../resources/core/secret.ts";
import type { FieldRequirement } from "../../resources/definition/field-query.ts";
import type { Kind } from "../../resources/definition/kind.ts";
import type { Resource } from "../../resources/definition/metadata.ts";
import { Fence } from "../../resources/fence.ts";
import { Firewall } from "../../resources/firewall.ts";
import { HealthCheck } from "../../resources/health-check.ts";
import { HEARTBEAT } from "../../resources/heartbeat.ts";
import { Image } from "../../resources/image.ts";
import { Network } from "../../resources/network.ts";
import { Node } from "../../resources/node.ts";
import { OSD } from "../../resources/osd.ts";
import { Pool } from "../../resources/pool.ts";
import { SandboxMachine } from "../../resources/sandbox-machine.ts";
import { Snapshot } from "../../resources/snapshot.ts";
import { VirtualMachineInstance } from "../../resources/virtual-machine-instance.ts";
import { Volume } from "../../resources/volume.ts";
import { Zone } from "../../resources/zone.ts";
import { cephAllows } from "./ceph.ts";
import type { Objects } from "./objects.ts";
import { type ObjectAction, READ } from "./rules.ts";

/** The field that binds an object of each kind to a node. */
const BOUND_BY = new Map<Kind, string>([
  [Node, "metadata.name"],
  [VirtualMachineInstance, "spec.nodeName"],
  [Volume, "status.nodeName"],
  [Snapshot, "status.nodeName"],
  [Image, "status.nodeName"],
  [OSD, "spec.nodeName"],
  [SandboxMachine, "spec.nodeName"],
]);

/** Every node needs all of these. */
const COMMON: Kind[] = [Cluster, Image, Pool, Network, Firewall, HealthCheck];

const KNOWN: Kind[] = [...BOUND_BY.keys(), ...COMMON, Fence, Event, Secret, Zone];

/** The Secrets, in its own namespace, that an instance needs on its node. */
const secretsOf = ({ spec }: VirtualMachineInstance): string[] =>
  [spec.machine.cloudInit?.userDataSecret?.name].filter((name) => name !== undefined);

export function nodeHolding(kind: Kind, object: Resource): unknown {
  const [part = "", field = ""] = BOUND_BY.get(kind)?.split(".") ?? [];
  return Reflect.get(object, part)?.[field];
}

export const isHeartbeatOf = (node: string, { resource, name }: ObjectAction): boolean =>
  resource === `${Node.plural}/${HEARTBEAT}` && name === node;

/** Whether an Event is about something on this node, and stands where that thing's Events belong. */
export function isEventOf(node: string, { involvedObject, metadata }: Event, objects: Objects): boolean {
  const { name = "", namespace, uid } = involvedObject;
  const kind = [...BOUND_BY.keys()].find((one) => one.kind === involvedObject.kind);
  const about = kind && objects.get(kind, { name, namespace });
  if (!about || about.metadata.uid !== uid || nodeHolding(kind, about) !== node) return false;
  return metadata.namespace === (about.metadata.namespace ?? SYSTEM_NAMESPACE);
}

/** Whether a node's agent may ask this. What it then writes is for admission to judge. */
export function agentMay(
  node: string,
  action: ObjectAction & { fieldSelector?: FieldRequirement[] },
  objects: Objects,
  secretsNamedBy = secretsOf,
): boolean {
  const { verb, namespace, name, fieldSelector = [] } = action;
  const [plural, subresource] = action.resource.split("/");
  const kind = KNOWN.find((one) => one.plural === plural && one.group === action.group);
  if (!kind) return false;
  if (isHeartbeatOf(node, action) || cephAllows(node, kind, action, objects)) return true;
  const object = name === undefined ? undefined : objects.get(kind, { namespace, name });
  const own = !!object && nodeHolding(kind, object) === node;
  const reads = READ.includes(verb);
  const edits = verb === "update" || verb === "patch";

  // An object that has just gone is "not found" to its agent, which is no cause for alarm.
  if (subresource) return subresource === "status" && BOUND_BY.has(kind) && (own || (edits && !object));
  if (kind === Event) {
    return verb === "create" || ((verb === "get" || edits) && !!object && isEventOf(node, object as Event, objects));
  }
  if (kind === Secret) {
    const names = (instance: VirtualMachineInstance) =>
      instance.spec.nodeName === node && secretsNamedBy(instance).some((secret) => secret === name);
    return reads && !!namespace && objects.list(VirtualMachineInstance, namespace).some(names);
  }
  if (!reads || kind === Fence) return false;
  if (COMMON.includes(kind)) return true;
  // A Zone names VMs on all nodes, and only coordinators serve it.
  if (kind === Zone) return objects.get(Node, { name: node })?.spec.role === "Coordinator";
  if (verb === "get") return own;
  return fieldSelector.some(({ field, value, equal }) => equal && field === BOUND_BY.get(kind) && value === node);
}
