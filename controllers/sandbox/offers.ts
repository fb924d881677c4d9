// Where a machine of one of a class's options could be made, and at what size.
import { refuseKind } from "../../placement/eligibility.ts";
import { tell } from "../../placement/explain.ts";
import type { Guest, Refusal } from "../../placement/model.ts";
import { guestOfMachine } from "../../placement/sandboxes.ts";
import { SYSTEM_NAMESPACE } from "../../resources/core/namespace.ts";
import { Image } from "../../resources/image.ts";
import { digest, inlineVolumes } from "../../resources/inline-volumes.ts";
import { Node } from "../../resources/node.ts";
import { DEFAULT_SIZE, type SandboxClass } from "../../resources/sandbox-class.ts";
import { configurationOf } from "../../resources/sandbox-drivers.ts";
import { type MachinePlan, virtualMachineOf } from "../../resources/sandbox-machine.ts";
import { some } from "../../resources/values/lists.ts";
import type { View } from "../../runtime/mirror.ts";
import { booksOf } from "../books.ts";
import { volumeObstacle } from "../volume/obstacle.ts";

/** Machines of one size. Only the nodes' own configurations can give an option more than one. */
export interface Offer {
  /** Without a node. */
  plan: MachinePlan;
  guest: Guest;
  /** The nodes that could run it if they were empty, with how many machines of its driver each takes. */
  nodes: Map<string, number>;
}

/** It changes with all that would make a machine another, the bytes of its Images included. */
export function revisionOf({ metadata, spec: { options, resources, proxy } }: SandboxClass, view: View): string {
  const images = options
    .flatMap(({ virtualMachine }) => virtualMachine?.disks ?? [])
    .map(({ image: name }) => name && view.get(Image, { name })?.status.sha256);
  const sorted = (_key: string, value: unknown) =>
    value?.constructor === Object
      ? Object.fromEntries(Object.entries(value).sort(([a], [b]) => (a < b ? -1 : 1)))
      : value;
  return digest(JSON.stringify([metadata.uid, options, resources, proxy, images], sorted)).slice(0, 12);
}

/** The offers of an option, or why it has none. `name` is for the machine. */
export function offersOf(kind: SandboxClass, index: number, name: string, view: View): Offer[] | string {
  const option = kind.spec.options[index];
  if (!option) return "the class has no such option";
  const { nodeSelector, tolerations, ...fields } = option;
  const { driver, virtualMachine } = fields;
  const books = booksOf(view);
  const from = { name: kind.metadata.name, revision: revisionOf(kind, view), option: index };
  const offers = new Map<string, Offer>();
  const refusals: string[] = [];

  function offerAt(resources: MachinePlan["spec"]["resources"]): Offer {
    const spec = { ...fields, class: from, resources, proxy: kind.spec.proxy, nodeName: "" };
    const plan = { metadata: { name }, spec };
    const own = guestOfMachine(plan, books);
    const guest = {
      ...own,
      nodes: virtualMachine?.placement?.nodes,
      nodeSelector: { ...own.nodeSelector, ...nodeSelector },
      tolerations: [...(own.tolerations ?? []), ...(tolerations ?? [])],
    };
    return { plan, guest, nodes: new Map() };
  }

  const vm = virtualMachineOf(offerAt(DEFAULT_SIZE).plan);
  for (const { spec } of vm ? inlineVolumes(vm) : []) {
    const obstacle = volumeObstacle(spec, SYSTEM_NAMESPACE, view);
    if (obstacle) return obstacle.message;
  }
  for (const node of view.all(Node)) {
    const { name: nodeName } = node.metadata;
    const configuration = configurationOf(node.spec.sandboxDrivers, driver);
    const report = node.status.sandboxDrivers?.find((one) => one.name === driver);
    const entered = books.fleet.node(nodeName);
    if (!configuration) refusals.push(`${nodeName} does not enable it in spec.sandboxDrivers`);
    else if (!report || !entered) refusals.push(`${nodeName} does not report it`);
    else if (report.problem) refusals.push(`on ${nodeName}, ${report.problem}`);
    else {
      const given = [virtualMachine, kind.spec.resources, configuration];
      const cpus = given.find((one) => one?.cpus)?.cpus ?? DEFAULT_SIZE.cpus;
      const memory = given.find((one) => one?.memory)?.memory ?? DEFAULT_SIZE.memory;
      const offer = offers.get(`${cpus} ${memory}`) ?? offerAt({ cpus, memory });
      const refusal = refuseKind(entered, offer.guest, false);
      if (refusal) refusals.push(reasonOf(nodeName, refusal));
      else offer.nodes.set(nodeName, configuration.maxSandboxes ?? Number.POSITIVE_INFINITY);
      offers.set(`${cpus} ${memory}`, offer);
    }
  }
  const open = [...offers.values()].filter(({ nodes }) => nodes.size > 0);
  return open.length > 0 ? open : some(refusals) || "the cluster has no nodes";
}

export const reasonOf = (node: string, refusal: Refusal): string =>
  refusal.cause === "NotSelected" ? `${node} is not among the nodes that it selects` : tell(node, refusal)[0];
