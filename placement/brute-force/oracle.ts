import type { Booking, Claim, FleetNode, Guest, Policy, Term } from "../model.ts";

// The rules of placement, stated again as plainly as can be. It shares no code with the engine, and tries everything.

export interface World {
  policy: Policy;
  nodes: FleetNode[];
  bookings: Booking[];
  claims: Claim[];
}

const hasAll = (wanted: Record<string, string> = {}, labels: Record<string, string> = {}) =>
  Object.entries(wanted).every(([key, value]) => labels[key] === value);

/** Whether it could go there if the node were empty. */
const mayRun = (guest: Guest, node: FleetNode) =>
  node.trouble === undefined &&
  !node.cordoned &&
  (guest.nodes ?? [node.name]).includes(node.name) &&
  hasAll(guest.nodeSelector, node.labels) &&
  node.taints.every(
    ({ key, effect }) => effect !== "NoSchedule" || guest.tolerations?.some((one) => one.key === key),
  ) &&
  (guest.networks ?? []).every((name) => node.networks.some((one) => one.name === name));

function breaksRule(world: World, a: Guest, aOn: string, b: Guest, bOn: string): boolean {
  const placeOf = (name: string, { topologyKey = "" }: Term) =>
    world.nodes.find((node) => node.name === name)?.labels[topologyKey] ?? `node ${name}`;
  const near = (term: Term) => placeOf(aOn, term) === placeOf(bOn, term);
  const required = (terms: Term[] = []) => terms.filter(({ preferred }) => !preferred);
  const oneWay = (own: Guest, other: Guest) =>
    required(own.antiAffinity).some((term) => hasAll(term.matchLabels, other.labels) && near(term)) ||
    required(own.affinity).some(
      (term) => (hasAll(term.matchLabels, other.labels) || other.affinity?.includes(term)) && !near(term),
    );
  return a.namespace === b.namespace && (oneWay(a, b) || oneWay(b, a));
}

/** A VM in flight counts on both nodes. What a VM holds already it may keep, even on a node that is overbooked. */
export function hasRoom({ bookings, claims }: World, guest: Guest, node: FleetNode): boolean {
  const others = bookings.filter(({ id }) => id !== guest.id);
  const here = [...others, ...others.flatMap(({ arriving }) => arriving ?? []), ...claims].filter(
    (one) => one.node === node.name,
  );
  const used = (resource: "cpus" | "memory") =>
    here.reduce((sum, { needs }) => sum + (needs?.[resource] ?? 0), guest.needs[resource]);
  const held = bookings.find((one) => one.id === guest.id && one.node === node.name)?.needs;
  const fits = (resource: "cpus" | "memory") =>
    used(resource) <= node.capacity[resource] || guest.needs[resource] <= (held?.[resource] ?? 0);
  return fits("cpus") && fits("memory");
}

/** A VM in flight is to be joined where it goes, and avoided on both nodes. */
export const keepsRules = (world: World, guest: Guest, node: FleetNode): boolean =>
  world.bookings.every(
    (other) =>
      other.id === guest.id ||
      !(
        breaksRule(world, guest, node.name, other, (other.arriving ?? other).node) ||
        (other.arriving &&
          breaksRule(world, { ...guest, affinity: [] }, node.name, { ...other, affinity: [] }, other.node))
      ),
  );

export const mayGo = (world: World, guest: Guest, node: FleetNode): boolean =>
  mayRun(guest, node) && hasRoom(world, guest, node) && keepsRules(world, guest, node);

export const withBooking = (world: World, booking: Booking): World => ({
  ...world,
  bookings: [...world.bookings.filter(({ id }) => id !== booking.id), booking],
});

/** The names of the nodes of each loss that must be survived, beside those that are down already. */
export function lossesOf({ nodes, policy: { loss } }: World): string[][] {
  const up = nodes.filter(({ trouble }) => trouble === undefined);
  const larger = up.flatMap((node, index) => {
    if (loss === "Node") return [];
    if (loss === "TwoNodes") return up.slice(index + 1).map((other) => [node, other]);
    const value = node.labels[loss.topologyKey];
    return value === undefined ? [] : [up.filter(({ labels }) => labels[loss.topologyKey] === value)];
  });
  const all = [[], ...up.map((node) => [node]), ...larger].map((lost) => lost.map(({ name }) => name));
  return [...new Map(all.map((names) => [names.join(), names])).values()];
}

/** The survivors as they are once all moves have ended, and the VMs that look for a place on them. */
export function after(world: World, lost: string[]): { rest: World; displaced: Booking[] } {
  const nodes = world.nodes.filter(({ name, trouble }) => trouble === undefined && !lost.includes(name));
  const settled = world.bookings.map(({ arriving, ...booking }) => ({ ...booking, ...arriving }));
  const survives = ({ node }: Booking) => nodes.some(({ name }) => name === node);
  return {
    rest: { ...world, nodes, bookings: settled.filter(survives) },
    displaced: settled.filter((booking) => booking.failsOver && !survives(booking)),
  };
}

export function canPack(world: World, guests: Guest[]): boolean {
  const [first, ...others] = guests.toSorted((a, b) => b.needs.memory - a.needs.memory);
  if (!first) return true;
  if (!others.every((guest) => world.nodes.some((node) => mayGo(world, guest, node)))) return false;
  return world.nodes.some(
    (node) => mayGo(world, first, node) && canPack(withBooking(world, { ...first, node: node.name }), others),
  );
}

/** Leaves out the VMs that no survivor may run at all. */
export function survives(world: World, lost: string[]): boolean {
  const { rest, displaced } = after(world, lost);
  return canPack(
    rest,
    displaced.filter((guest) => rest.nodes.some((node) => mayRun(guest, node))),
  );
}

export const isCovered = (world: World): boolean => lossesOf(world).every((lost) => survives(world, lost));

/** Whether some node could take a new VM such that every loss still fits. */
export const canPlace = (world: World, guest: Guest): boolean =>
  world.nodes.some((node) => mayGo(world, guest, node) && isCovered(withBooking(world, { ...guest, node: node.name })));
