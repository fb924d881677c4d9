import { isDeepStrictEqual } from "node:util";
import { type Condition, stalled, type Verdict } from "../../resources/definition/conditions.ts";
import { isDeleting, keyOf } from "../../resources/definition/metadata.ts";
import { DNS_DEGRADED, defaultDomain } from "../../resources/dns.ts";
import { type Network, rangesOf } from "../../resources/network.ts";
import type { Node } from "../../resources/node.ts";
import { FAMILIES, familyOf } from "../../resources/values/ip.ts";
import { some } from "../../resources/values/lists.ts";
import { VirtualMachine } from "../../resources/virtual-machine.ts";
import type { View } from "../../runtime/mirror.ts";
import { type Outcome, watch } from "../../runtime/reconciler.ts";
import { readyNodes } from "../reports.ts";
import { assignedTo, claim, holdersOf, valuesOf, vmsByNetwork } from "./claims.ts";

type Use = Pick<Network["status"], "domain" | "ranges" | "reservations" | "occupied">;

export const whenCardsChange = (now?: VirtualMachine, before?: VirtualMachine): boolean =>
  !isDeepStrictEqual(now?.status.interfaces, before?.status.interfaces);

/** What `withAddressUse` needs a Network's reconciler to hear of. */
export const assignments = watch(
  VirtualMachine,
  (vm) => assignedTo(vm).map(({ network }) => ({ name: network })),
  whenCardsChange,
);

const unlessEmpty = <T>(items: T[]) => (items.length > 0 ? items : undefined);

/** Adds to what a pass found how the Network's ranges are used, and what is wrong with its reservations and names. */
export function withAddressUse(network: Network, outcome: Outcome<Network>, view: View): Outcome<Network> {
  const { status, conflict } = addressUse({ ...network, status: { ...network.status, ...outcome.status } }, view);
  return {
    ...outcome,
    status: { ...outcome.status, ...status },
    verdict:
      outcome.verdict?.state === "Stalled" || isDeleting(network) ? outcome.verdict : (conflict ?? outcome.verdict),
    conditions: [...(outcome.conditions ?? []), dnsCondition(status.domain ? readyNodes(view) : [])],
  };
}

/** Guests run without names, so this is no part of Ready. */
function dnsCondition(nodes: Node[]): Condition {
  const problems = nodes.flatMap(({ metadata, status }) =>
    status.dnsProblem ? `${metadata.name}: ${status.dnsProblem}` : [],
  );
  return problems.length > 0
    ? { type: DNS_DEGRADED, status: "True", reason: "NodeProblem", message: some(problems.sort()) }
    : { type: DNS_DEGRADED, status: "False", reason: "NoProblem", message: "" };
}

/** A reservation waits for as long as a VM has its address or its MAC. */
function addressUse(network: Network, view: View): { status: Use; conflict: Verdict | undefined } {
  const { metadata, spec, status } = network;
  const parts = FAMILIES.filter((family) => status[family]).map((family) =>
    // What is declared for a range that has yet to come into force does not fit the one that still is.
    spec[family]?.cidr === status[family]?.cidr
      ? spec[family]
      : {
          ranges: status.ranges?.filter(({ start }) => familyOf(start) === family),
          reservations: status.reservations?.filter(({ address }) => familyOf(address) === family),
        },
  );
  const conflicts: string[] = [];
  const reservations = parts
    .flatMap((part) => part?.reservations ?? [])
    .filter((reservation) => {
      const taken = valuesOf(reservation).flatMap((value) => {
        const [holder] = holdersOf(view, claim(metadata.name, value));
        return holder ? `${value} belongs to VM ${keyOf(holder)}` : [];
      });
      conflicts.push(...taken);
      return taken.length === 0;
    });
  const addressed = rangesOf(network).length > 0;
  const used = reservations.length > 0 || view.lookup(vmsByNetwork, metadata.name).length > 0;
  return {
    status: {
      domain: addressed ? (spec.domain ?? defaultDomain(metadata.name)) : undefined,
      ranges: unlessEmpty(parts.flatMap((part) => part?.ranges ?? [])),
      reservations: unlessEmpty(reservations),
      occupied: (addressed && used) || undefined,
    },
    conflict:
      conflicts.length > 0
        ? stalled("AddressInUse", `${some(conflicts)}, and cannot be reserved; reserve another, or change that VM`)
        : undefined,
  };
}
