import { STRATEGIES } from "../../resources/placement.ts";
import { Fleet } from "../fleet.ts";
import type { Booking, Decision, FleetNode, Guest, Policy, Question, Term } from "../model.ts";
import { type Dice, diceOf } from "./dice.ts";
import { type World, withBooking } from "./oracle.ts";

const termsFor = (app: string): [Term, ...Term[]] => [
  { matchLabels: { app } },
  { matchLabels: { app }, topologyKey: "rack" },
  { matchLabels: { app }, preferred: true },
];
const APART = [...termsFor("web"), ...termsFor("db")] as const;
const TOGETHER = termsFor("cache");

function someNode({ between, chance, oneOf }: Dice, name: string): FleetNode {
  return {
    name,
    labels: { ...(chance(0.85) && { rack: oneOf(["a", "b", "c"]) }), ...(chance(0.7) && { disk: "ssd" }) },
    cordoned: false,
    taints: chance(0.1) ? [{ key: "gpu", effect: oneOf(["NoSchedule", "PreferNoSchedule"]) }] : [],
    capacity: { cpus: between(8, 20), memory: oneOf([24, 24, 32, 41]) },
    load: between(0, 4) / 4,
    pools: [],
    networks: chance(0.85) ? [{ name: "prod" }] : [],
  };
}

function someGuest({ between, chance, oneOf }: Dice, id: string, rules: number): Guest {
  return {
    id,
    namespace: chance(0.85) ? "one" : "two",
    labels: chance(0.4) ? { app: oneOf(["web", "db", "cache"]) } : {},
    needs: { cpus: between(1, 4), memory: between(2, 11) },
    failsOver: chance(0.85),
    priority: oneOf([0, 0, 0, 5]),
    ...(chance(rules) && { antiAffinity: [oneOf(APART)] }),
    ...(chance(rules / 2) && { affinity: [oneOf(TOGETHER)] }),
    ...(chance(rules / 2) && { nodes: [`n${between(1, 3)}`, `n${between(1, 4)}`] }),
    ...(chance(rules / 2) && { nodeSelector: { disk: "ssd" } }),
    ...(chance(rules) && { networks: ["prod"] }),
    ...(chance(0.5) && { tolerations: [{ key: "gpu", operator: "Exists" }] }),
  };
}

export interface Step {
  fleet: Fleet;
  before: World;
  world: World;
  /** Left out where something just happened. */
  asked?: { guest: Guest; question: Question; decision: Decision };
}

/** A small cluster that fills up while VMs grow, move and go, and nodes fail and return. The engine is told of each step. */
export function* history(seed: number, steps: number, mode: Policy["mode"] = "Enforce"): Generator<Step> {
  const dice = diceOf(seed);
  const { random, between, chance, oneOf, anyOf } = dice;
  const rules = oneOf([0, 0.1, 0.3]);
  const loss = oneOf<Policy["loss"]>(["Node", "Node", "TwoNodes", { topologyKey: "rack" }]);
  const nodes = Array.from({ length: between(loss === "Node" ? 2 : 4, 5) }, (_, index) =>
    someNode(dice, `n${index + 1}`),
  );
  let world: World = { policy: { strategy: oneOf(STRATEGIES), mode, loss }, nodes, bookings: [], claims: [] };
  const fleet = new Fleet(random);
  fleet.configure(world.policy);
  for (const node of nodes) fleet.setNode(node);

  function book(booking: Booking): undefined {
    world = withBooking(world, booking);
    fleet.book(booking);
  }
  function ask(guest: Guest, question: Question, bookingFor = (node: string): Booking => ({ ...guest, node })) {
    const decision = fleet.place(guest, question);
    if ("node" in decision) book(bookingFor(decision.node));
    return { guest, question, decision };
  }
  function change(node: FleetNode): undefined {
    world = { ...world, nodes: world.nodes.map((one) => (one.name === node.name ? node : one)) };
    fleet.setNode(node);
  }
  function release(id: string): undefined {
    const others = <T extends { id: string }>(all: T[]) => all.filter((one) => one.id !== id);
    world = { ...world, bookings: others(world.bookings), claims: others(world.claims) };
    fleet.release(id);
  }

  function next(id: string): Step["asked"] {
    const [vm, node] = [anyOf(world.bookings), anyOf(world.nodes)];
    if (!vm || !node || chance(0.6)) return ask(someGuest(dice, id, rules), {});
    const { arriving, ...still } = vm;
    if (arriving) return book(chance(0.8) ? { ...still, ...arriving } : still);
    if (vm.failsOver && fleet.node(vm.node)?.trouble) return ask(vm, { purpose: "Failover" });
    switch (oneOf(["grow", "move", "move", "release", "release", "claim", "force", "cordon", "fail"])) {
      case "grow":
        return ask({ ...vm, needs: { cpus: vm.needs.cpus, memory: vm.needs.memory + between(1, 4) } }, {});
      case "move":
        return ask(vm, { purpose: "Move" }, (to) => ({ ...vm, arriving: { node: to, needs: vm.needs } }));
      case "release":
        return release(anyOf([...world.bookings, ...world.claims])?.id ?? "");
      case "claim": {
        const claim = { id, node: node.name, needs: { cpus: 1, memory: between(1, 6) } };
        if (fleet.refuseClaim(claim)) return undefined;
        world = { ...world, claims: [...world.claims, claim] };
        return void fleet.claim(claim);
      }
      case "force":
        return chance(0.4) ? book({ ...someGuest(dice, id, rules), node: node.name }) : undefined;
      case "cordon":
        return change({ ...node, cordoned: chance(0.4) });
      default:
        return change({ ...node, trouble: chance(0.4) ? "silent" : undefined });
    }
  }

  for (let step = 0; step < steps; step++) {
    const before = world;
    const asked = next(`vm${step}`);
    yield { fleet, before, world, ...(asked && { asked }) };
  }
}
