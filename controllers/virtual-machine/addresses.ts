import {
  isCurrent,
  isVerdict,
  stalled,
  type Verdict,
  verdictOf,
  waiting,
} from "../../resources/definition/conditions.ts";
import { digest } from "../../resources/inline-volumes.ts";
import { type DeclaredCard, pairCards } from "../../resources/live-cards.ts";
import { Network, rangesOf } from "../../resources/network.ts";
import { ADDRESS_FIELD, GATEWAY_MAC_PREFIX, type Range, type Reservation } from "../../resources/network-addresses.ts";
import { addressesIn, FAMILIES, type Family, familyOf, hostsOf, isHostOf } from "../../resources/values/ip.ts";
import { some } from "../../resources/values/lists.ts";
import type { VirtualMachine } from "../../resources/virtual-machine.ts";
import type { Card, VirtualMachineInstance } from "../../resources/virtual-machine-instance.ts";
import type { View } from "../../runtime/mirror.ts";
import { access } from "../access.ts";
import {
  assignedTo,
  type Claims,
  claim,
  claimsOf,
  holdersOf,
  valuesOf,
  vmsByNetwork,
  vmsByWish,
} from "../network/claims.ts";

/** Gives each network card of a VM its MAC and addresses: the declared ones, else those it had, else free ones. */
export function assignCards(
  vm: VirtualMachine,
  last: VirtualMachineInstance | undefined,
  view: View,
): Card[] | Verdict {
  const had = pairCards<Claims>(vm.spec.interfaces, last?.spec.machine.interfaces ?? assignedTo(vm));
  const cards: Card[] = [];
  for (const [index, declared] of vm.spec.interfaces.entries()) {
    const onNetwork = ({ network }: Claims) => network === declared.network;
    // Being on a network already, a VM is not driven off it by its pending deletion or a narrower selector.
    const joined = last?.spec.machine.interfaces.some(onNetwork) && view.get(Network, { name: declared.network });
    const network = joined || access(view, Network, declared.network, vm.metadata.namespace);
    if (isVerdict(network)) return network;
    const ordinal = cards.filter(onNetwork).length;
    const later = had.slice(index + 1).flatMap((card) => card ?? []);
    const own = new Set(claimsOf([...vm.spec.interfaces, ...cards, ...later]));
    const card = assignCard({ vm, view, network, declared, ordinal, own, old: had[index] });
    if (isVerdict(card)) return card;
    cards.push(card);
  }
  return cards;
}

interface Assignment {
  vm: VirtualMachine;
  view: View;
  network: Network;
  declared: DeclaredCard;
  /** Which of the VM's cards on this network it is. */
  ordinal: number;
  old: Claims | undefined;
  /** The claims of the VM's other cards. */
  own: Set<string>;
}

/** What one card may have of a Network's MACs and addresses. */
function offerTo({ vm, view, network: { metadata, spec, status }, own }: Assignment) {
  const { uid, namespace } = vm.metadata;
  const holders = (value: string) => holdersOf(view, claim(metadata.name, value));
  const reserved = new Map<string, Reservation>(
    // One that waits for a VM to let go of its address is not in force, and yet next in line.
    [status, spec.ipv4, spec.ipv6]
      .flatMap((part) => part?.reservations ?? [])
      .flatMap((one) => valuesOf(one).map((value) => [value, one])),
  );

  function rival(value: string): string | undefined {
    if (spec.type === "Managed" && value.startsWith(GATEWAY_MAC_PREFIX)) return "Skerry's gateways";
    const all = holders(value);
    const other = all.find((one) => one.uid !== uid);
    if (other) return other.namespace === namespace ? `VirtualMachine ${other.name}` : "a VM in another namespace";
    const reservation = all.length === 0 ? reserved.get(value) : undefined;
    return reservation && `the reservation ${reservation.name ?? `of ${reservation.address}`}`;
  }
  const canKeep = (value: string) => !own.has(claim(metadata.name, value)) && !rival(value);
  const isFree = (value: string) =>
    canKeep(value) && !reserved.has(value) && view.lookup(vmsByWish, claim(metadata.name, value)).length === 0;
  return { rival, canKeep, isFree };
}
type Offer = ReturnType<typeof offerTo>;

function assignCard(assignment: Assignment): Card | Verdict {
  const { vm, network, declared, ordinal, old } = assignment;
  const { name } = network.metadata;
  const awaitsRange = FAMILIES.some((family) => network.spec[family]) && rangesOf(network).length === 0;
  if (!isCurrent(network) || awaitsRange) {
    return waiting("NetworkNotReady", `waiting for Network ${name}: ${verdictOf(network).message}`);
  }
  const offer = offerTo(assignment);
  for (const value of valuesOf(declared)) {
    const who = offer.rival(value);
    if (who)
      return stalled("AddressInUse", `${value} on Network ${name} belongs to ${who}; choose another, or leave it out`);
  }

  let mac = declared.mac?.toLowerCase() ?? (old?.mac && offer.canKeep(old.mac) ? old.mac : undefined);
  for (let attempt = 0; !mac; attempt++) {
    const drawn = `52:54:01${digest(vm.metadata.uid, name, ordinal, attempt).slice(0, 6).replace(/../g, ":$&")}`;
    if (offer.isFree(drawn)) mac = drawn;
  }

  const card: Card = { network: name, mac };
  for (const family of FAMILIES) {
    const address = assignAddress(family, assignment, offer);
    if (typeof address === "object") return address;
    if (address) card[ADDRESS_FIELD[family]] = address;
  }
  return card;
}

function assignAddress(family: Family, assignment: Assignment, offer: Offer): string | Verdict | undefined {
  const { network, declared, old } = assignment;
  const { name } = network.metadata;
  const range = network.status[family];
  const inRange = (address: string) => range && isHostOf(range.cidr, address) && address !== range.gateway;
  const [fixed, former] = [declared, old].map((card) => card?.[ADDRESS_FIELD[family]]);
  if (fixed && !inRange(fixed)) {
    const has = range ? `${range.cidr}, less its gateway ${range.gateway}` : `no ${family} addresses`;
    return stalled("AddressOutOfRange", `${fixed} is not on Network ${name}, which has ${has}`);
  }
  if (fixed || !range) return fixed;
  if (former && inRange(former) && offer.canKeep(former)) return former;

  const parts = network.status.ranges?.filter(({ start }) => familyOf(start) === family) ?? [];
  for (const part of parts.length > 0 ? parts : [hostsOf(range.cidr)]) {
    for (const address of addressesIn(part)) if (address !== range.gateway && offer.isFree(address)) return address;
  }
  const where = some(parts.map(({ start, end }) => `${start}-${end}`)) || range.cidr;
  return waiting(
    "NetworkFull",
    `Network ${name} has no free address in ${where}${occupants(range, assignment)}. ` +
      `Delete a VM, or use another Network. See: kubectl skerry leases ${name}`,
  );
}

/** Other namespaces' VMs stay unnamed, since the VM's tenant reads this. */
function occupants({ cidr }: Range, { vm, view, network }: Assignment): string {
  const vms = view.lookup(vmsByNetwork, network.metadata.name).map(({ metadata }) => metadata);
  const own = vms.filter(({ namespace }) => namespace === vm.metadata.namespace).map(({ name }) => name);
  const all = [
    ...(own.length > 0 ? [some(own.sort())] : []),
    ...(vms.length > own.length ? ["VMs in other namespaces"] : []),
    ...(network.status.reservations?.some(({ address }) => isHostOf(cidr, address)) ? ["reservations"] : []),
  ];
  return all.length > 0 ? `: they belong to ${all.join(", and ")}` : "";
}
