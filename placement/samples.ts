import { Gi } from "../resources/values/size.ts";
import { diceOf } from "./brute-force/dice.ts";
import { explain } from "./explain.ts";
import { Fleet } from "./fleet.ts";
import type { Booking, FleetNode, Guest, Policy, Question } from "./model.ts";

export const node = (name: string, gibibytes = 16, changes: Partial<FleetNode> = {}): FleetNode => ({
  name,
  labels: {},
  cordoned: false,
  taints: [],
  capacity: { cpus: 16, memory: gibibytes * Gi },
  pools: [],
  networks: [],
  ...changes,
});

/** One that does not fail over. */
export const vm = (id: string, gibibytes = 2, changes: Partial<Guest> = {}): Guest => ({
  id,
  namespace: "default",
  needs: { cpus: 1, memory: gibibytes * Gi },
  ...changes,
});

export const protectedVm = (id: string, gibibytes = 2, changes: Partial<Guest> = {}): Guest =>
  vm(id, gibibytes, { failsOver: true, ...changes });

export const on = (name: string, guest: Guest): Booking => ({ ...guest, node: name });

export function fleetOf(nodes: FleetNode[], bookings: Booking[] = [], policy: Partial<Policy> = {}): Fleet {
  const fleet = new Fleet(diceOf(1).random);
  fleet.configure({ ...fleet.policy, ...policy });
  for (const one of nodes) fleet.setNode(one);
  for (const booking of bookings) fleet.book(booking);
  return fleet;
}

/** The node that is picked, or the explanation. */
export function outcome(fleet: Fleet, guest: Guest, question?: Question): string {
  const decision = fleet.place(guest, question);
  return "node" in decision ? decision.node : explain(decision.refusals);
}

/** Also books it there. */
export function start(fleet: Fleet, guest: Guest, question?: Question): string {
  const picked = outcome(fleet, guest, question);
  if (fleet.node(picked)) fleet.book(on(picked, guest));
  return picked;
}
