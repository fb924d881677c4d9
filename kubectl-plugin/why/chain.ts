// What has to hold for a VM to run, in the order in which Skerry comes to it.
import { formatAmount, measureOf, ResourceQuota, readAmount } from "../../resources/core/resource-quota.ts";
import { isReady, type Reconciled, verdictOf } from "../../resources/definition/conditions.ts";
import type { Kind } from "../../resources/definition/kind.ts";
import type { Reference, Resource } from "../../resources/definition/metadata.ts";
import { Fence, isOver } from "../../resources/fence.ts";
import { Image } from "../../resources/image.ts";
import { inlineVolumes } from "../../resources/inline-volumes.ts";
import { namedVolumes } from "../../resources/machine.ts";
import { Network } from "../../resources/network.ts";
import { Node } from "../../resources/node.ts";
import { Pool } from "../../resources/pool.ts";
import { bytesOf } from "../../resources/values/size.ts";
import type { VirtualMachine } from "../../resources/virtual-machine.ts";
import { hasEnded, VirtualMachineInstance } from "../../resources/virtual-machine-instance.ts";
import { Volume } from "../../resources/volume.ts";
import type { Readable } from "../readable.ts";

export type Sight = Pick<Readable, "get" | "all" | "knows" | "covers">;

export interface Finding {
  /** Hidden: the caller may not read what would tell. Later: Skerry has not come to it. */
  state: "OK" | "Waiting" | "Blocked" | "Hidden" | "Later";
  message: string;
  /** What to do about it. */
  advice?: string | undefined;
}

export interface Link {
  name: string;
  /** The reasons of a VM's verdict that are about this link. */
  reasons: RegExp;
  look(vm: VirtualMachine, sight: Sight): Finding[];
  /** Where only the VM's verdict tells of the trouble. */
  advice(vm: VirtualMachine): string;
}

const ok = (message: string): Finding => ({ state: "OK", message });
const hidden = (what: string): Finding => ({ state: "Hidden", message: `you may not read ${what}` });
const later = (message: string): Finding => ({ state: "Later", message });
const unique = (names: string[]) => [...new Set(names)];

/** As kubectl's arguments. */
export const named = ({ metadata: { name, namespace } }: Resource): string =>
  namespace ? `${name} -n ${namespace}` : name;

export const volumesOf = (vm: VirtualMachine): string[] =>
  unique([...inlineVolumes(vm).map(({ name }) => name), ...namedVolumes(vm)]);

/** The inline Volumes that are still to be made. One that is there has no more need of its Image. */
const unmade = (vm: VirtualMachine, sight: Sight) =>
  inlineVolumes(vm).filter(({ name }) => !sight.get(Volume, { ...vm.metadata, name })?.status.path);

function standing<T extends Reconciled>(kind: Kind<T>, reference: Reference, sight: Sight, ifMissing: string): Finding {
  const subject = `${kind.kind} ${reference.name}`;
  if (!sight.knows(kind, reference)) return hidden(subject);
  const object = sight.get(kind, reference);
  const closed = kind.namespaced || sight.covers(Fence) ? "" : ", or is not open to this namespace";
  if (!object) return { state: "Blocked", message: `${subject} does not exist${closed}`, advice: ifMissing };
  if (isReady(object)) return ok(`${subject} is ready`);
  const { state, reason, message } = verdictOf(object);
  const resource = (kind as Kind) === Node ? "nodes.skerry.dev" : kind.singular;
  return {
    state: state === "Stalled" ? "Blocked" : "Waiting",
    message: `${subject} is not ready: ${message || reason}`,
    advice: `See its events: kubectl describe ${resource} ${named(object)}`,
  };
}

const shared = <T extends Reconciled>(kind: Kind<T>, name: string, vm: VirtualMachine, sight: Sight) =>
  standing(
    kind,
    { name },
    sight,
    `Have it created, or name one of \`kubectl get ${kind.plural}\` in: kubectl edit vm ${named(vm)}`,
  );

/** Each limit of a quota, with what is used of it. */
export function limitsOf({ spec, status }: ResourceQuota) {
  const amount = (key: string, text = "0") => {
    const read = readAmount(key, text);
    return "amount" in read ? read.amount : 0;
  };
  return Object.entries(spec.hard).map(([key, text]) => ({
    key,
    limit: amount(key, text),
    used: amount(key, status.used?.[key]),
    text: `${key} ${status.used?.[key] ?? "0"} of ${text}`,
  }));
}

const raiseQuota = ({ metadata }: VirtualMachine) =>
  `Delete, shrink or disable other VMs, or ask for a higher limit. See: kubectl describe quota -n ${metadata.namespace}`;

const quota: Link = {
  name: "quota",
  reasons: /Quota/,
  advice: raiseQuota,
  look(vm, sight) {
    const { namespace } = vm.metadata;
    if (!sight.covers(ResourceQuota, namespace)) return [hidden("the namespace's quotas")];
    const quotas = sight.all(ResourceQuota).filter(({ metadata }) => metadata.namespace === namespace);
    if (quotas.length === 0) return [ok("the namespace has no quota")];
    // Every other VM was counted when it was stored.
    const uncounted = vm.spec.state === "Disabled" && !vm.status.instance;
    const needs: Record<string, number> = uncounted ? { cpu: vm.spec.cpus, memory: bytesOf(vm.spec.memory) } : {};
    return quotas.map((one): Finding => {
      const need = (key: string) => needs[measureOf(key)] ?? 0;
      const short = limitsOf(one).find(({ key, used, limit }) => need(key) > 0 && used + need(key) > limit);
      if (!short) return ok(`quota ${one.metadata.name} ${uncounted ? "has room for it" : "counts it already"}`);
      const message = `quota ${one.metadata.name} has ${short.text} in use, and a start needs ${formatAmount(short.key, need(short.key))} more`;
      return { state: "Blocked", message, advice: raiseQuota(vm) };
    });
  },
};

const image: Link = {
  name: "image",
  reasons: /^Image|^TooSmall$/,
  advice: (vm) => `Compare \`kubectl get images\` with the disks in: kubectl edit vm ${named(vm)}`,
  look(vm, sight) {
    const names = unique(unmade(vm, sight).flatMap(({ spec }) => spec.source?.image ?? []));
    return names.length > 0 ? names.map((name) => shared(Image, name, vm, sight)) : [ok("no disk waits for one")];
  },
};

const volume: Link = {
  name: "volume",
  reasons: /Volume|Pool|^Disk|^(Provisioning|NotShareable|RollingBack|TakingSnapshot)$/,
  advice: ({ metadata }) => `See: kubectl get volumes,pools -o wide -n ${metadata.namespace}`,
  look(vm, sight) {
    const { namespace } = vm.metadata;
    const findings = volumesOf(vm).flatMap((name) => {
      const inline = inlineVolumes(vm).find((one) => one.name === name);
      const found = sight.get(Volume, { namespace, name });
      const poolName = found?.spec.pool ?? inline?.spec.pool;
      const pool = poolName ? [shared(Pool, poolName, vm, sight)].filter(({ advice }) => advice) : [];
      if (inline && !found && sight.knows(Volume, { namespace, name }))
        return pool.length > 0 ? pool : later(`Volume ${name} is made once the VM has a node`);
      const ifMissing = `Create it, or name another in: kubectl edit vm ${named(vm)}`;
      return [...pool, standing(Volume, { namespace, name }, sight, ifMissing)];
    });
    return findings.length > 0 ? findings : [ok("it has no disks")];
  },
};

const network: Link = {
  name: "network",
  reasons: /Network|^Address|^Mac|^MAC|^Card|SRIOV|VirtualFunction/,
  advice: (vm) => `Compare \`kubectl get networks -o wide\` with the interfaces in: kubectl edit vm ${named(vm)}`,
  look(vm, sight) {
    const names = unique(vm.spec.interfaces.map((card) => card.network));
    return names.length > 0 ? names.map((name) => shared(Network, name, vm, sight)) : [ok("it has no network card")];
  },
};

const placement: Link = {
  name: "placement",
  reasons: /^(NoNodeFits|Outranked)$/,
  advice: (vm) =>
    `It starts by itself once a node fits. Ask for less (kubectl edit vm ${named(vm)}), or have room made: ` +
    "an administrator sees what is booked with `kubectl skerry capacity`",
  look: ({ status }) => [status.nodeName ? ok(`it is booked on node ${status.nodeName}`) : later("it has no node")],
};

const node: Link = {
  name: "node",
  reasons: /^(NodeNotReady|WaitingForNode|Clearing)$/,
  advice: ({ status }) =>
    `Node ${status.nodeName} has to come back, or to be fenced by an administrator: kubectl skerry fence ${status.nodeName}`,
  look(vm, sight) {
    const { nodeName: name } = vm.status;
    if (!name) return [later("")];
    const found = standing(Node, { name }, sight, "");
    return [found.advice === undefined ? found : { ...found, advice: node.advice(vm) }];
  },
};

const fence: Link = {
  name: "fence",
  reasons: /Fenced$/,
  advice: ({ status }) => `It starts by itself when node ${status.nodeName} is back`,
  look({ status: { nodeName } }, sight) {
    if (!nodeName) return [later("")];
    if (!sight.covers(Fence)) return [hidden("Fences")];
    const open = sight.all(Fence).find((one) => one.spec.nodeName === nodeName && !isOver(one));
    if (!open) return [ok(`node ${nodeName} is not fenced`)];
    const { proof, phase } = open.status;
    const subject = `Fence ${open.metadata.name}`;
    if (proof) return [ok(`${subject} has proven that node ${nodeName} writes to no disk (${proof})`)];
    const message = `${subject} has no proof yet that node ${nodeName} is off, and until then the VM must not start elsewhere: ${verdictOf(open).message}`;
    const confirm = `Only if you have made sure that ${nodeName} is off: kubectl skerry fence ${nodeName} --confirm-off`;
    if (phase === "Failed") return [{ state: "Blocked", message, advice: confirm }];
    return [{ state: "Waiting", message, advice: `Follow it: kubectl describe fence ${open.metadata.name}` }];
  },
};

const domain: Link = {
  name: "domain",
  reasons: /^/,
  advice: (vm) =>
    `See the guest's last words with \`kubectl skerry logs ${named(vm)}\`, and the events with: kubectl describe vm ${named(vm)}`,
  look({ metadata: { namespace }, status }, sight) {
    if (!status.instance) return [later("")];
    const reference = { namespace, name: status.instance };
    if (!sight.knows(VirtualMachineInstance, reference)) return [hidden("its instance")];
    const run = sight.get(VirtualMachineInstance, reference);
    const { phase, startedAt, stoppedAt, stopReason = "Fenced" } = run?.status ?? {};
    if (!run || !startedAt) return [later("it has not been started")];
    if (hasEnded(run))
      return [later(`run ${run.spec.run} ended${stoppedAt ? ` at ${stoppedAt}` : ""} (${stopReason})`)];
    if (status.phase === "Unknown") return [later(`it was last seen ${phase}, and may still be`)];
    return [ok(`run ${run.spec.run} began at ${startedAt}, and is ${phase}`)];
  },
};

/** The last takes every reason that no other does. */
export const CHAIN: Link[] = [quota, image, volume, network, placement, node, fence, domain];
