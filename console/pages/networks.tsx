import { useMemo } from "preact/hooks";
import { leasesOn } from "../../resources/address-leases.ts";
import type { LabelSelector } from "../../resources/definition/selector.ts";
import { Firewall, inReadingOrder, type Peer, peersOf, type Rule } from "../../resources/firewall.ts";
import { Network } from "../../resources/network.ts";
import { VirtualMachine } from "../../resources/virtual-machine.ts";
import { useLive } from "../api/live.ts";
import { useRights } from "../api/rights.ts";
import { LinkTo, referenceIn } from "../objects/links.tsx";
import { Conditions, Details, type OwnTabs } from "../objects/object-page.tsx";
import { Section } from "../objects/section.tsx";
import { hrefOf } from "../route.ts";
import { useScope } from "../scope.ts";
import { Blank, Card, Loaded } from "../widgets/layout.tsx";
import { Status } from "../widgets/status.tsx";
import { Table } from "../widgets/table.tsx";

export const NetworksPage = ({ tab }: { tab: string | undefined }) => (
  <Section
    title="Networks"
    path="networking"
    tab={tab}
    lists={{
      Networks: { kind: Network, example: { ipv4: { cidr: "10.20.0.0/24" }, nat: true } },
      Firewalls: {
        kind: Firewall,
        example: {
          network: "default",
          selector: { matchLabels: { app: "" } },
          ingress: [{ action: "Allow", protocol: "TCP", ports: [22] }, { action: "Deny" }],
        },
      },
    }}
  />
);

function Leases({ network }: { network: Network }) {
  const scope = useScope();
  const namespace = useRights()("watch", VirtualMachine) ? undefined : scope;
  const vms = useLive(VirtualMachine, { namespace });
  const leases = useMemo(() => leasesOn(network, vms.items), [network, vms]);
  return (
    <Card title={namespace ? `Leases in ${namespace}` : "Leases"}>
      <Loaded live={vms} what="leases">
        {() => (
          <Table
            what="leases"
            rows={leases}
            id={({ address }) => address}
            search={() => ""}
            empty="Skerry gives out no addresses on this Network."
            columns={[
              { name: "Address", look: "code", value: ({ address }) => address },
              { name: "MAC", look: "code", value: ({ mac }) => mac },
              {
                name: "Holder",
                value: ({ virtualMachine, type }) => virtualMachine ?? type,
                show: ({ virtualMachine, type }) =>
                  virtualMachine ? <LinkTo kind={VirtualMachine} {...referenceIn(virtualMachine)} whole /> : type,
              },
              { name: "DNS name", look: "prose", value: ({ dnsName }) => dnsName },
            ]}
          />
        )}
      </Loaded>
    </Card>
  );
}

function describeVms(selector: LabelSelector | undefined, namespaces: string[] | undefined, otherwise: string): string {
  const terms = [
    ...Object.entries(selector?.matchLabels ?? {}).map((label) => label.join("=")),
    ...(selector?.matchExpressions ?? []).map(({ key, operator, values }) =>
      `${key} ${operator} ${values?.join(", ") ?? ""}`.trim(),
    ),
  ];
  return `${terms.length > 0 ? `VMs with ${terms.join(" and ")}` : "all VMs"} in ${namespaces?.join(", ") ?? otherwise}`;
}

const describePeer = ({ cidr, selector, namespaces }: Peer) =>
  cidr ?? describeVms(selector, namespaces, "the same namespace");

const portsOf = ({ ports = [], portRanges = [] }: Rule) =>
  [...ports, ...portRanges.map(({ start, end }) => `${start}–${end}`)].join(", ") || "any";

function Rules({ firewall: { metadata, spec } }: { firewall: Firewall }) {
  const rows = (["ingress", "egress"] as const).flatMap((way) =>
    (spec[way] ?? []).map((rule: Rule, index) => ({ way, index, rule })),
  );
  return (
    <Card
      title={`${metadata.name}: for ${describeVms(spec.selector, spec.namespaces, "any namespace")}`}
      aside={<a href={hrefOf(Firewall, metadata)}>Firewall</a>}
    >
      <Table
        what="rules"
        rows={rows}
        id={({ way, index }) => way + index}
        empty="It has no rules."
        columns={[
          { name: "Direction", show: ({ way, index }) => `${way === "ingress" ? "In" : "Out"} ${index + 1}` },
          {
            name: "Action",
            show: ({ rule }) => <Status tone={rule.action === "Allow" ? "good" : "bad"}>{rule.action}</Status>,
          },
          { name: "Protocol", show: ({ rule }) => rule.protocol ?? "any" },
          { name: "Ports", show: ({ rule }) => portsOf(rule) },
          {
            name: "From or to",
            look: "prose",
            show: ({ rule }) => peersOf(rule)?.map(describePeer).join("; ") ?? "anywhere",
          },
        ]}
      />
    </Card>
  );
}

function NetworkRules({ network }: { network: Network }) {
  const live = useLive(Firewall);
  const own = live.items.filter(({ spec }) => spec.network === network.metadata.name).sort(inReadingOrder);
  return (
    <Loaded live={live} what="firewalls">
      {() =>
        own.length === 0 ? (
          <Blank title="No Firewall guards this Network">
            Its guests may send and receive anything under their own addresses.
          </Blank>
        ) : (
          <>
            <p class="faint">
              They are read in this order. The first rule that matches decides, and what matches none is allowed.
            </p>
            {own.map((firewall) => (
              <Rules key={firewall.metadata.uid} firewall={firewall} />
            ))}
          </>
        )
      }
    </Loaded>
  );
}

export const networkTabs: OwnTabs<Network> = (network, can) => ({
  Summary: (
    <>
      <div class="cards">
        <Details
          kind={Network}
          object={network}
          more={{ IPv6: network.status.ipv6?.cidr, Domain: network.status.domain, NAT: network.spec.nat && "Yes" }}
        />
        <Conditions object={network} />
      </div>
      <Leases network={network} />
    </>
  ),
  Rules: can("watch", Firewall) && <NetworkRules network={network} />,
});

export const firewallTabs: OwnTabs<Firewall> = (firewall) => ({
  Summary: (
    <>
      <div class="cards">
        <Details kind={Firewall} object={firewall} />
        <Conditions object={firewall} />
      </div>
      <Rules firewall={firewall} />
    </>
  ),
});
