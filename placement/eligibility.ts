import { matches } from "../resources/definition/selector.ts";
import type { Taint } from "../resources/node.ts";
import type { Host, Hosts } from "./hosts.ts";
import type { FleetNode, Guest, Refusal } from "./model.ts";

// The filters that do not depend on what else is booked.

const NOT_SELECTED: Refusal = { cause: "NotSelected" };
const MOST_KINDS_KEPT = 1000;

/** No cordon or taint drives off a VM that is `staying` where it is booked. */
export function refuseKind(node: FleetNode, guest: Guest, staying: boolean): Refusal | undefined {
  if (guest.nodes?.includes(node.name) === false) return NOT_SELECTED;
  if (guest.nodeSelector && !matches({ matchLabels: guest.nodeSelector }, node.labels)) return NOT_SELECTED;
  if (node.trouble !== undefined) return { cause: "NotReady", trouble: node.trouble };
  if (!staying) {
    if (node.cordoned) return node.closedBy ? { cause: "Closed", provider: node.closedBy } : { cause: "Cordoned" };
    const taint = repels(node, guest, "NoSchedule");
    if (taint) return { cause: "Tainted", key: taint.key };
  }
  const feature = guest.cpuFeatures?.find((name) => !node.cpuFeatures?.includes(name));
  if (feature) return { cause: "CPUFeature", what: feature };
  const what = lacking("Pool", poolsOf(guest), node.pools) ?? lacking("Network", guest.networks ?? [], node.networks);
  return what ? { cause: "Lacks", what } : undefined;
}

const poolsOf = ({ disks = [] }: Guest) => disks.map(({ pool }) => pool);

function lacking(kind: string, names: string[], reports: FleetNode["networks"]): string | undefined {
  for (const name of names) {
    const report = reports.find((one) => one.name === name);
    if (!report || report.problem) return `${kind} ${name} (${report?.problem ?? "not set up yet"})`;
  }
  return undefined;
}

/** A taint with this effect that the guest does not tolerate. */
export function repels({ taints }: FleetNode, guest: Guest, effect: Taint["effect"]): Taint | undefined {
  if (taints.length === 0) return undefined;
  const tolerated = (taint: Taint) =>
    guest.tolerations?.some(
      ({ key = taint.key, operator, value = "", effect: only = effect }) =>
        key === taint.key && only === effect && (operator === "Exists" || value === (taint.value ?? "")),
    );
  return taints.find((taint) => taint.effect === effect && !tolerated(taint));
}

/** The nodes that may take a kind of VM. It is worked out once for all VMs that ask the same of a node. */
export class Eligibility {
  readonly #all: Hosts;
  readonly #example: Guest;
  #version = -1;
  #hosts: Host[] = [];
  #admitted = new Uint8Array();

  constructor(all: Hosts, example: Guest) {
    this.#all = all;
    this.#example = example;
  }

  get hosts(): Host[] {
    if (this.#version !== this.#all.version) this.#update();
    return this.#hosts;
  }

  admits(host: Host): boolean {
    if (this.#version !== this.#all.version) this.#update();
    return this.#admitted[host.index] === 1;
  }

  #update(): void {
    const { all, version } = this.#all;
    this.#version = version;
    this.#hosts = all.filter(({ node }) => node && !refuseKind(node, this.#example, false));
    this.#admitted = new Uint8Array(all.length);
    for (const { index } of this.#hosts) this.#admitted[index] = 1;
  }
}

/** Finds the Eligibility that a VM shares with those like it. */
export function eligibilities(hosts: Hosts): (guest: Guest) => Eligibility {
  const kinds = new Map<string, Eligibility>();
  return (guest) => {
    const { nodes, nodeSelector, tolerations, cpuFeatures, networks } = guest;
    const key = JSON.stringify([nodes, nodeSelector, tolerations, cpuFeatures, networks, poolsOf(guest)]);
    const kind = kinds.get(key) ?? new Eligibility(hosts, guest);
    if (kinds.size >= MOST_KINDS_KEPT) kinds.clear();
    kinds.set(key, kind);
    return kind;
  };
}
