import type { Static } from "@sinclair/typebox";
import { choice, flag, formatted, group, integer, list, listBy, optional, text } from "./definition/fields.ts";
import { defineSkerryKind, forbidden, invalid, type ObjectOf, type Problem, statusColumn } from "./definition/kind.ts";
import type { Resource } from "./definition/metadata.ts";
import { type LabelSelector, labelSelector, matches } from "./definition/selector.ts";
import { digest } from "./inline-volumes.ts";
import { DEFAULT_NETWORK } from "./network.ts";

const DEFAULT_PRIORITY = 1000;

const namespaces = (description: string) =>
  optional(list(description, formatted("label", "A namespace."), { minItems: 1, maxItems: 256, uniqueItems: true }));

const port = (description: string) => integer(description, { minimum: 1, maximum: 65535 });

const peer = group("A range of addresses, or VMs on the same Network.", {
  cidr: optional(formatted("prefix", "An IPv4 or IPv6 range, such as 10.0.0.0/8.")),
  selector: optional(labelSelector("The VMs with these labels. Left out: every VM in `namespaces`.")),
  namespaces: namespaces("Where those VMs are. Left out: in the namespace of the VM that the rule guards."),
});
export type Peer = Static<typeof peer>;

const peers = (description: string) => optional(list(description, peer, { minItems: 1, maxItems: 32 }));

const traffic = {
  action: choice("Deny drops the packet without an answer.", ["Allow", "Deny"]),
  protocol: optional(choice("ICMP takes in ICMPv6. Left out: any.", ["TCP", "UDP", "ICMP"])),
  ports: optional(
    list("TCP and UDP: destination ports. Left out, with portRanges: any.", port("A port."), {
      minItems: 1,
      maxItems: 64,
    }),
  ),
  portRanges: optional(
    list("More of them.", group("A range.", { start: port("Its first port."), end: port("Its last port.") }), {
      minItems: 1,
      maxItems: 16,
    }),
  ),
};

const ingressRule = group("A rule.", { ...traffic, from: peers("Any one of these. Left out: anywhere.") });
const egressRule = group("A rule.", { ...traffic, to: peers("Any one of these. Left out: anywhere.") });
export type Rule = Static<typeof ingressRule> & Static<typeof egressRule>;

const FIRST_MATCH = "The first match decides, and what matches no rule of any Firewall is allowed.";

export const Firewall = defineSkerryKind({
  kind: "Firewall",
  plural: "firewalls",
  shortNames: ["fw"],
  description: "Stateful rules at the ports of guests on one Network.",
  namespaced: false,
  nameRule: "label",
  spec: {
    network: formatted("label", "The Network.", { default: DEFAULT_NETWORK }),
    selector: optional(labelSelector("It guards the VMs with these labels. Left out: whatever their labels.")),
    namespaces: namespaces("It guards only VMs in these namespaces. Left out: in all."),
    priority: optional(
      integer(`A VM's Firewalls are read from the lowest number up, and then by name. Left out: ${DEFAULT_PRIORITY}.`, {
        maximum: 1_000_000,
      }),
    ),
    router: optional(
      flag("Its VMs may use any address, MAC and protocol, answer DHCP and advertise routes. Needs `namespaces`."),
    ),
    ingress: optional(list(`For connections to a guest. ${FIRST_MATCH}`, ingressRule, { maxItems: 100 })),
    egress: optional(list(`For connections from a guest. ${FIRST_MATCH}`, egressRule, { maxItems: 100 })),
  },
  status: {
    guests: optional(integer("How many VMs it guards.")),
    selections: optional(
      listBy(
        "id",
        "The VMs that its rules name, for the nodes, each of which knows only its own.",
        group("What one `from` or `to` comes to.", {
          id: text("A hash of what is asked for."),
          cards: list(
            "Their network cards.",
            group("A card.", {
              namespace: formatted("label", "Its VM's namespace."),
              mac: formatted("mac", "Its MAC address."),
              addresses: list("Its addresses.", formatted("ip", "An address.")),
            }),
          ),
        }),
      ),
    ),
  },
  columns: [
    statusColumn,
    { name: "Network", value: ({ spec }) => spec.network },
    { name: "Priority", value: ({ spec }) => (isOpenToAll(spec) ? "last" : (spec.priority ?? DEFAULT_PRIORITY)) },
    { name: "VMs", value: ({ status }) => status.guests },
  ],
  validate: ({ spec }) => [
    ...(spec.router && !spec.namespaces
      ? [forbidden("spec.router", "needs spec.namespaces, or any tenant could make a VM a router")]
      : []),
    ...(spec.priority !== undefined && isOpenToAll(spec)
      ? [
          forbidden(
            "spec.priority",
            "needs spec.namespaces beside a selector, or any tenant could get ahead by a label",
          ),
        ]
      : []),
    ...(spec.ingress ?? []).flatMap((rule, index) => ruleProblems(rule, `spec.ingress[${index}]`)),
    ...(spec.egress ?? []).flatMap((rule, index) => ruleProblems(rule, `spec.egress[${index}]`)),
  ],
});
export type Firewall = ObjectOf<typeof Firewall>;

export const peersOf = ({ from, to }: Rule): Peer[] | undefined => from ?? to;

function ruleProblems(rule: Rule, path: string): Problem[] {
  const hasPorts = rule.protocol === "TCP" || rule.protocol === "UDP";
  return [
    ...(["ports", "portRanges"] as const)
      .filter((field) => rule[field] && !hasPorts)
      .map((field) => forbidden(`${path}.${field}`, "needs protocol TCP or UDP")),
    ...(rule.portRanges ?? []).flatMap(({ start, end }, index) =>
      start > end ? [invalid(`${path}.portRanges[${index}].end`, `must be at least its start, ${start}`)] : [],
    ),
    ...(peersOf(rule) ?? []).flatMap(({ cidr, selector, namespaces }, index) =>
      !cidr === !(selector ?? namespaces)
        ? [invalid(`${path}.${rule.from ? "from" : "to"}[${index}]`, "needs a cidr, or else a selector or namespaces")]
        : [],
    ),
  ];
}

interface Choice {
  selector?: LabelSelector | undefined;
  namespaces?: string[] | undefined;
}

export const takesIn = ({ selector, namespaces }: Choice, { metadata }: Resource): boolean =>
  matches(selector, metadata.labels) && (namespaces?.includes(metadata.namespace ?? "") ?? true);

/** Whether any tenant can put a VM under it by choosing labels. */
const isOpenToAll = ({ selector, namespaces }: Choice): boolean =>
  !namespaces && Object.values(selector ?? {}).some((part) => Object.keys(part).length > 0);

/** Those that a tenant can choose come last, so that no label lifts a Deny that was meant for that tenant. */
export const inReadingOrder = ({ metadata: one, spec: a }: Firewall, { metadata: other, spec: b }: Firewall): number =>
  Number(isOpenToAll(a)) - Number(isOpenToAll(b)) ||
  (a.priority ?? DEFAULT_PRIORITY) - (b.priority ?? DEFAULT_PRIORITY) ||
  (one.name < other.name ? -1 : 1);

/** It follows from the question, so an answer from before an edit is never taken for that to another. */
export const selectionId = ({ spec }: Firewall, { selector, namespaces }: Peer): string =>
  digest(JSON.stringify([spec.network, selector, namespaces])).slice(0, 16);

/** The peers of its rules that are VMs, by their ids. */
export const selectionsIn = (firewall: Firewall): Map<string, Peer> =>
  new Map(
    [...(firewall.spec.ingress ?? []), ...(firewall.spec.egress ?? [])]
      .flatMap((rule) => peersOf(rule) ?? [])
      .filter(({ cidr }) => !cidr)
      .map((one) => [selectionId(firewall, one), one]),
  );
