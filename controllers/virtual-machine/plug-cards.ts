import { isVerdict, type Verdict, waiting } from "../../resources/definition/conditions.ts";
import { type DeclaredCard, followCards } from "../../resources/live-cards.ts";
import { isUp } from "../../resources/live-changes.ts";
import type { VirtualMachine } from "../../resources/virtual-machine.ts";
import type { Card, VirtualMachineInstance } from "../../resources/virtual-machine-instance.ts";
import type { View } from "../../runtime/mirror.ts";
import { claimsOf } from "../network/claims.ts";
import { assignCards } from "./addresses.ts";
import { functionObstacle, withFunctions } from "./virtual-functions.ts";

type Instance = VirtualMachineInstance;

/** A card for a running guest that has `held`, with nothing of theirs. */
function newCard(vm: VirtualMachine, declared: DeclaredCard, held: Card[], instance: Instance, view: View) {
  // libvirt knows a card by its MAC, whatever its Network.
  const sameMac = held.some(({ mac }) => mac === declared.mac?.toLowerCase());
  if (sameMac || claimsOf([declared]).some((claim) => claimsOf(held).includes(claim))) {
    return waiting("Unplugging", "waiting for the guest to let go of the card that has the new one's MAC or address");
  }
  const interfaces = [...held.filter(({ network }) => network === declared.network), declared];
  const assigned = assignCards({ ...vm, spec: { ...vm.spec, interfaces } }, instance, view);
  if (isVerdict(assigned)) return assigned;
  const { nodeName } = instance.spec;
  const booked = withFunctions(vm, assigned.slice(-1), nodeName, view, held);
  return typeof booked === "string" ? waiting("NoVirtualFunction", `${nodeName} lacks ${booked}`) : booked[0];
}

/**
 * The cards of a run, as near to those of its VM as they can be now, and why not nearer. One that is taken out stays,
 * and so keeps its addresses from every other VM, until the node has seen that the guest has let go of it.
 */
export function pluggedCards(
  vm: VirtualMachine,
  instance: Instance,
  view: View,
): { cards: Card[]; obstacle?: Verdict } {
  const { interfaces } = instance.spec.machine;
  if (!isUp(instance)) return { cards: interfaces };
  const gone = instance.status.unpluggedAt === instance.metadata.generation;
  const held = interfaces.filter(({ leaving }) => !(leaving && gone));
  const unfit = functionObstacle(vm.spec.interfaces, view);
  if (unfit) return { cards: interfaces, obstacle: unfit };
  const obstacles: Verdict[] = [];
  const { staying, going } = followCards(vm, [...held], (declared) => {
    const card = newCard(vm, declared, held, instance, view);
    if (card && isVerdict(card)) return void obstacles.push(card);
    if (card) held.push(card);
    return card;
  });
  // A guest does not lose a card to an edit that cannot give it the new one, unless that waits for the old one to go.
  const loses = obstacles.every(({ reason }) => reason === "Unplugging");
  const cards = [...staying, ...going.map((card) => (loses ? { ...card, leaving: true } : card))];
  return { cards, obstacle: obstacles[0] };
}
