import type { Amounts } from "../../placement/model.ts";
import { needsOfMachine } from "../../placement/sandboxes.ts";
import { isDeleting } from "../../resources/definition/metadata.ts";
import type { SandboxClass } from "../../resources/sandbox-class.ts";
import type { MachinePlan, SandboxMachine } from "../../resources/sandbox-machine.ts";
import { some } from "../../resources/values/lists.ts";
import type { View } from "../../runtime/mirror.ts";
import { booksOf } from "../books.ts";
import { isWarm, machinesByNode } from "./indexes.ts";
import { type Offer, offersOf, reasonOf } from "./offers.ts";

/**
 * The nodes as one round of the queue finds them. A request that does not fit has a node kept for it, where those behind
 * it get no new machine: otherwise a stream of small sandboxes would starve a large one.
 */
export class Room {
  readonly #view: View;
  readonly #name: string;
  readonly #offers = new Map<string, Offer[] | string>();
  readonly #kept = new Set<string>();
  /** The nodes on which no pool grows, because a request waits for something there. */
  readonly #contested = new Set<string>();

  /** `name` is for the machine that this round may make. */
  constructor(view: View, name: string) {
    this.#view = view;
    this.#name = name;
  }

  offers(kind: SandboxClass, option: number): Offer[] | string {
    const key = `${kind.metadata.name} ${option}`;
    const offers = this.#offers.get(key) ?? offersOf(kind, option, this.#name, this.#view);
    this.#offers.set(key, offers);
    return offers;
  }

  /** A new machine with its node, or why there can be none now. */
  place(offer: Offer, purpose: "Lease" | "Pool"): MachinePlan | string {
    const { plan, nodes } = offer;
    const reasons: string[] = [];
    const open = new Set<string>();
    for (const [node, most] of nodes) {
      if (this.#kept.has(node) || (purpose === "Pool" && this.#contested.has(node))) {
        reasons.push(`${node} is kept for a sandbox that has waited longer`);
      } else if (ofDriver(offer, this.#machinesOn(node)) >= most)
        reasons.push(`${node} is at its maxSandboxes of ${most}`);
      else open.add(node);
    }
    const decision = booksOf(this.#view).fleet.place(offer.guest, { among: (node) => open.has(node) });
    if ("node" in decision) return { ...plan, spec: { ...plan.spec, nodeName: decision.node } };
    for (const [node, refusal] of decision.refusals) {
      reasons.push(reasonOf(node, refusal));
      if (purpose === "Lease" && (refusal.cause === "N+1" || refusal.cause === "Space")) this.#contested.add(node);
    }
    return some(reasons);
  }

  /** Keeps the node where a request that did not fit will fit soonest. Gives a warm machine that must make way there. */
  keepFor(offers: Offer[]): SandboxMachine | undefined {
    const stages = [isDeleting, (one: SandboxMachine) => isDeleting(one) || isWarm(one), () => true];
    for (const [stage, leaves] of stages.entries()) {
      for (const offer of offers) {
        const node = [...offer.nodes.keys()].find((one) => !this.#kept.has(one) && this.#isFreedBy(offer, one, leaves));
        if (!node) continue;
        this.#kept.add(node);
        const warm = stage === 1 ? this.#machinesOn(node).filter(isWarm) : [];
        return warm.find(({ spec }) => spec.driver === offer.plan.spec.driver) ?? warm[0];
      }
    }
    return undefined;
  }

  /** Whether it lacks room on a node, and would have it without some machines. */
  #isFreedBy(offer: Offer, node: string, leaves: (machine: SandboxMachine) => boolean): boolean {
    const room = booksOf(this.#view).fleet.roomOn(node);
    const all = this.#machinesOn(node);
    const fitsWithout = (gone: SandboxMachine[]) => {
      const has = (what: keyof Amounts) =>
        room !== undefined &&
        gone.reduce((sum, one) => sum + needsOfMachine(one)[what], room.capacity[what] - room.used[what]) >=
          offer.guest.needs[what];
      return (
        has("cpus") && has("memory") && ofDriver(offer, all) - ofDriver(offer, gone) < (offer.nodes.get(node) ?? 0)
      );
    };
    return !fitsWithout([]) && fitsWithout(all.filter(leaves));
  }

  #machinesOn(node: string): SandboxMachine[] {
    return this.#view.lookup(machinesByNode, node);
  }
}

const ofDriver = ({ plan }: Offer, machines: SandboxMachine[]) =>
  machines.filter(({ spec }) => spec.driver === plan.spec.driver).length;
