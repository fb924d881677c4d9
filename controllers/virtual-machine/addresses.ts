import {
  isCurrent,
  isVerdict,
  stalled,
  type Verdict,
  verdictOf,
  waiting,
} from "../../resources/definition/conditions.ts";
import type { Resource } from "../../resources/definition/metadata.ts";
import { digest } from "../../resources/inline-volumes.ts";
import { Network } from "../../resources/network.ts";
import { addressText, isHostIn, subnetOf } from "../../resources/values/subnet.ts";
import { VirtualMachine } from "../../resources/virtual-machine.ts";
import { type Machine, VirtualMachineInstance } from "../../resources/virtual-machine-instance.ts";
import { indexBy } from "../../runtime/informer.ts";
import type { View } from "../../runtime/mirror.ts";
import { access } from "../access.ts";

type Card = Machine["interfaces"][number];
type DeclaredCard = VirtualMachine["spec"]["interfaces"][number];

// A claim is a MAC or an IP address on one network. The stored objects are the only record of who has which.
const claimsOf = (cards: DeclaredCard[]) =>
  cards.flatMap(({ network, mac, address }) =>
    [mac?.toLowerCase(), address].flatMap((one) => (one ? `${network} ${one}` : [])),
  );

const assignedTo = ({ status }: VirtualMachine): Card[] =>
  (status.interfaces ?? []).map(({ network, mac, addresses: [address] }) => ({ network, mac, address }));

const instancesByClaim = indexBy(VirtualMachineInstance, ({ spec }) => claimsOf(spec.machine.interfaces));
const vmsByClaim = indexBy(VirtualMachine, (vm) => claimsOf(assignedTo(vm)));
const vmsByWish = indexBy(VirtualMachine, ({ spec }) => claimsOf(spec.interfaces));

/** Gives each network card of a VM its MAC and address: the declared ones, else those it had, else free ones. */
export function assignCards(
  vm: VirtualMachine,
  last: VirtualMachineInstance | undefined,
  view: View,
): Card[] | Verdict {
  const had = last?.spec.machine.interfaces ?? assignedTo(vm);
  const cards: Card[] = [];
  for (const declared of vm.spec.interfaces) {
    const onNetwork = ({ network }: Card) => network === declared.network;
    // Being on a network already, a VM is not driven off it by its pending deletion or a narrower selector.
    const joined = last?.spec.machine.interfaces.some(onNetwork) && view.get(Network, { name: declared.network });
    const network = joined || access(view, Network, declared.network, vm.metadata.namespace);
    if (isVerdict(network)) return network;
    const ordinal = cards.filter(onNetwork).length;
    const own = new Set(claimsOf([...vm.spec.interfaces, ...cards]));
    const card = assignCard({ vm, view, network, declared, ordinal, own, old: had.filter(onNetwork)[ordinal] });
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
  old: Card | undefined;
  /** The claims of the VM's other cards. */
  own: Set<string>;
}

function assignCard({ vm, view, network, declared, ordinal, old, own }: Assignment): Card | Verdict {
  const { name } = network.metadata;
  const range = network.status.ipv4;
  if (!isCurrent(network) || (network.spec.ipv4 && !range)) {
    return waiting("NetworkNotReady", `waiting for Network ${name}: ${verdictOf(network).message}`);
  }
  const { uid } = vm.metadata;
  const claim = (value: string) => `${name} ${value}`;
  const holder = (value: string): Resource | undefined =>
    view.lookup(vmsByClaim, claim(value)).find(({ metadata }) => metadata.uid !== uid) ??
    view.lookup(instancesByClaim, claim(value)).find(({ spec }) => spec.virtualMachine.uid !== uid);
  const canKeep = (value: string) => !own.has(claim(value)) && !holder(value);
  const isFree = (value: string) => canKeep(value) && view.lookup(vmsByWish, claim(value)).length === 0;

  for (const value of [declared.mac?.toLowerCase(), declared.address]) {
    const other = value && holder(value);
    if (!other) continue;
    const who =
      other.metadata.namespace === vm.metadata.namespace
        ? `${other.kind} ${other.metadata.name}`
        : "a VM in another namespace";
    return stalled("AddressInUse", `${value} on Network ${name} belongs to ${who}; choose another, or leave it out`);
  }

  let mac = declared.mac?.toLowerCase() ?? (old && canKeep(old.mac) ? old.mac : undefined);
  for (let attempt = 0; !mac; attempt++) {
    const drawn = `52:54:01${digest(uid, name, ordinal, attempt).slice(0, 6).replace(/../g, ":$&")}`;
    if (isFree(drawn)) mac = drawn;
  }

  const subnet = range && subnetOf(range.cidr);
  const inRange = (address: string) => subnet && isHostIn(subnet, address) && address !== range.gateway;
  if (declared.address && !inRange(declared.address)) {
    const offer = range ? `${range.cidr}, less its gateway ${range.gateway}` : "no addresses";
    return stalled("AddressOutOfRange", `${declared.address} is not on Network ${name}, which has ${offer}`);
  }
  if (!subnet) return { network: name, mac };
  let address =
    declared.address ?? (old?.address && inRange(old.address) && canKeep(old.address) ? old.address : undefined);
  for (let next = subnet.network + 1; !address && next < subnet.broadcast; next++) {
    const candidate = addressText(next);
    if (candidate !== range.gateway && isFree(candidate)) address = candidate;
  }
  if (address) return { network: name, mac, address };
  return waiting(
    "NetworkFull",
    `Network ${name} has no free address in ${range.cidr}; delete a VM, or use another Network`,
  );
}
