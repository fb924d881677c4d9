// What a running guest can follow of an edit to its network cards.
import { settingsOf } from "./card.ts";
import type { VirtualMachine } from "./virtual-machine.ts";
import type { Card } from "./virtual-machine-instance.ts";

export type DeclaredCard = VirtualMachine["spec"]["interfaces"][number];

/** The others are conventional PCI devices, for which a guest has no free slot. */
export const isPluggable = ({ model = "virtio" }: Pick<Card, "model">): boolean =>
  model === "virtio" || model === "e1000e";

const FIXED = ["mac", "address", "ipv6Address"] as const;
type Held = Pick<Card, "network" | "leaving"> & Partial<Pick<Card, (typeof FIXED)[number]>>;

/**
 * For each declared card, the one that the guest has. Cards have no names, so within a Network they are told apart by
 * what they fix, and else by their order.
 */
export function pairCards<C extends Held>(declared: DeclaredCard[], cards: C[]): (C | undefined)[] {
  const present = cards.filter(({ leaving }) => !leaving);
  const left = new Set(present);
  const pairs: (C | undefined)[] = declared.map(() => undefined);
  const countOn = (list: { network: string }[], network: string) =>
    list.filter((one) => one.network === network).length;
  const likenesses: ((one: DeclaredCard, card: C) => boolean)[] = [
    ...FIXED.map((field) => (one: DeclaredCard, card: C) => !!one[field] && one[field].toLowerCase() === card[field]),
    // With as many cards as before, one that fixes something new was edited. With more, it is the new one.
    (one) => FIXED.every((field) => !one[field]) || countOn(declared, one.network) === countOn(present, one.network),
    () => true,
  ];
  for (const isLike of likenesses) {
    for (const [index, one] of declared.entries()) {
      const card = pairs[index] ?? [...left].find((card) => card.network === one.network && isLike(one, card));
      pairs[index] = card;
      if (card) left.delete(card);
    }
  }
  return pairs;
}

const withLimits = ({ limits: _, ...card }: Card, { limits }: DeclaredCard): Card => ({
  ...card,
  ...settingsOf({ limits }),
});

/**
 * A running guest's cards once it has followed its VM, in the declared order, and those that it is to lose.
 * `plug` gives a card that it lacks, if that can be had.
 */
export function followCards(vm: VirtualMachine, cards: Card[], plug: (card: DeclaredCard) => Card | undefined) {
  const pairs = pairCards(vm.spec.interfaces, cards);
  const declared = vm.spec.interfaces.flatMap((one, index): Card[] => {
    const card = pairs[index];
    if (card) return [withLimits(card, one)];
    const plugged = isPluggable(one) && plug(one);
    return plugged ? [{ ...plugged, ...settingsOf(one) }] : [];
  });
  const undeclared = cards.filter((card) => !pairs.includes(card));
  return {
    staying: [...declared, ...undeclared.filter((card) => !isPluggable(card))],
    going: undeclared.filter(isPluggable),
  };
}
