import type { Domain, Host } from "../hosts.ts";
import type { Policy } from "../model.ts";

/** Nodes that may die together. Those that are down already are lost with them. */
export interface Loss {
  name: string;
  hosts: Host[];
}

/**
 * Pairs grow with the square of the nodes. A cluster of more than 40 is cut into 20 to 40 blocks, and must survive
 * the loss of any two blocks, which covers any two nodes and keeps more room than they need.
 */
const blocksFor = (nodes: number) => Math.min(nodes, 40, Math.max(20, Math.ceil(4000 / nodes)));

function nameOf(hosts: Host[]): string {
  const names = hosts.map(({ name }) => name);
  if (names.length === 1) return `node ${names[0]}`;
  const last = names.length > 5 ? `${names.splice(4).length} more` : names.pop();
  return `nodes ${names.join(", ")} and ${last}`;
}

export const lossOfNoMore = (all: Host[]): Loss => {
  const down = all.filter((host) => host.down);
  return { name: down.length > 0 ? `${nameOf(down)} (down now)` : "no node", hosts: [] };
};

/**
 * Single nodes are listed whatever the policy, because a larger loss does not imply them: a VM that may run in only
 * one rack is beyond help when the rack goes, but not when its node does.
 */
export function lossesOf(all: Host[], loss: Policy["loss"]): Loss[] {
  const up = all.filter((host) => !host.down);
  const singles = up.map((host) => ({ name: nameOf([host]), hosts: [host] }));
  if (loss === "Node") return singles;
  return [...singles, ...(loss === "TwoNodes" ? pairs(up) : domains(up, loss.topologyKey))];
}

function pairs(up: Host[]): Loss[] {
  const count = blocksFor(up.length);
  const blocks = Array.from({ length: count }, (_, block) => up.filter((_, index) => index % count === block));
  return blocks.flatMap((first, index) =>
    blocks.slice(index + 1).map((second) => ({ name: nameOf([...first, ...second]), hosts: [...first, ...second] })),
  );
}

function domains(up: Host[], topologyKey: string): Loss[] {
  const members = new Map<Domain, Host[]>();
  for (const host of up)
    members.set(host.domain(topologyKey), [...(members.get(host.domain(topologyKey)) ?? []), host]);
  return [...members].flatMap(([value, hosts]) =>
    hosts.length > 1 ? [{ name: `${topologyKey}=${value}`, hosts }] : [],
  );
}
