import type { ComponentChildren } from "preact";
import { Cluster } from "../../resources/cluster.ts";
import { ResourceQuota } from "../../resources/core/resource-quota.ts";
import { findCondition, verdictOf } from "../../resources/definition/conditions.ts";
import { FENCING } from "../../resources/fencing.ts";
import type { Fault } from "../../resources/health.ts";
import { Node } from "../../resources/node.ts";
import { PROTECTED } from "../../resources/placement.ts";
import { Pool } from "../../resources/pool.ts";
import { VirtualMachine } from "../../resources/virtual-machine.ts";
import type { Live } from "../api/feed.ts";
import { useLive } from "../api/live.ts";
import { useRights } from "../api/rights.ts";
import { bytes, bytesIn, counted, number, sentence, sum } from "../format.ts";
import { loadsOf, NO_LOAD } from "../map/load.ts";
import { actionsOf } from "../objects/actions.tsx";
import { Events } from "../objects/events.tsx";
import { KindTable, troubleOf } from "../objects/kind-table.tsx";
import { LinkTo } from "../objects/links.tsx";
import { href } from "../route.ts";
import { useScope } from "../scope.ts";
import { ActionBar } from "../widgets/actions.tsx";
import { Age } from "../widgets/age.tsx";
import { allOf, Blank, Card, Loaded, Page } from "../widgets/layout.tsx";
import { Meter } from "../widgets/meter.tsx";
import { Notice, Status, type Tone, toneOf } from "../widgets/status.tsx";
import { CephCard, cephTone, PoolMeter } from "./storage.tsx";

const MOST_LISTED = 3;

const Figure = (props: {
  label: string;
  tone: Tone;
  to: string;
  value: ComponentChildren;
  children: ComponentChildren;
}) => (
  <a class={`figure ${props.tone}`} href={props.to}>
    <span class="faint">{props.label}</span>
    <strong>{props.value}</strong>
    <Status tone={props.tone}>{props.children}</Status>
  </a>
);

const isTroubled = (vm: VirtualMachine) => toneOf(vm) === "bad" || toneOf(vm) === "warn";

function VmFigure({ vms }: { vms: Live<VirtualMachine> }) {
  const running = vms.items.filter(({ status }) => status.phase === "Running" || status.phase === "Migrating").length;
  const troubled = vms.items.filter(isTroubled).length;
  const value = vms.state === "loaded" ? `${number(running)} of ${number(vms.items.length)}` : "–";
  return (
    <Figure
      label="VMs running"
      tone={troubled > 0 ? "warn" : vms.state === "loaded" ? "good" : "off"}
      to={href("virtualmachines")}
      value={value}
    >
      {vms.state !== "loaded"
        ? sentence(vms.state)
        : troubled > 0
          ? `${number(troubled)} in trouble`
          : "None in trouble"}
    </Figure>
  );
}

export const scoreTone = (score: number): Tone => (score >= 90 ? "good" : score >= 60 ? "warn" : "bad");

function Figures({ cluster, vms }: { cluster: Cluster; vms: Live<VirtualMachine> }) {
  const { health, nodes, readyNodes, ceph, primary } = cluster.status;
  const faults = health?.faults.filter(({ acknowledged }) => !acknowledged).length ?? 0;
  const { status, reason } = findCondition(cluster, PROTECTED) ?? { status: "Unknown", reason: "" };
  const idle = reason === "NothingToProtect" || status === "Unknown";
  return (
    <div class="figures">
      <Figure
        label="Health"
        tone={health ? (faults > 0 && health.score >= 90 ? "warn" : scoreTone(health.score)) : "off"}
        to={href("clusters", cluster.metadata.name)}
        value={health?.score ?? "–"}
      >
        {!health ? "Not scored yet" : faults === 0 ? "Nothing wrong" : `${faults} to look at`}
      </Figure>
      <Figure
        label="Nodes ready"
        tone={nodes === 0 ? "off" : readyNodes < nodes ? "bad" : "good"}
        to={href("map")}
        value={`${readyNodes} of ${nodes}`}
      >
        {readyNodes < nodes ? `${nodes - readyNodes} not ready` : primary ? `${primary} is primary` : "All ready"}
      </Figure>
      <VmFigure vms={vms} />
      <Figure
        label="N+1"
        tone={idle ? "off" : status === "True" ? "good" : "bad"}
        to={href("map")}
        value={idle ? "–" : status === "True" ? "Holds" : "Broken"}
      >
        {status === "Unknown"
          ? "Not checked"
          : idle
            ? "No VM can fail over"
            : status === "True"
              ? "Room is kept"
              : "A loss would not fit"}
      </Figure>
      <Figure label="Ceph" tone={cephTone(ceph)} to={href("storage")} value={ceph?.health ?? "–"}>
        {ceph ? `${bytes(bytesIn(ceph.used))} used` : "Not set up"}
      </Figure>
    </div>
  );
}

export const FaultItem = ({ fault }: { fault: Fault }) => (
  <li>
    <Status tone={fault.acknowledged ? "off" : fault.points >= 25 ? "bad" : "warn"}>{fault.name}</Status>
    <span class="faint">
      {fault.acknowledged ? "acknowledged" : `−${fault.points}`} · <Age time={fault.firstSeen} />
    </span>
    <small>{fault.message}</small>
  </li>
);

/** The Cluster's faults take in those of its nodes. */
function Attention({ cluster, vms }: { cluster?: Cluster; vms: VirtualMachine[] }) {
  const faults = cluster?.status.health?.faults ?? [];
  const troubled = vms.filter(isTroubled);
  const more = troubled.length - MOST_LISTED;
  return (
    <Card title="Needs attention">
      {faults.length + troubled.length === 0 ? (
        <Blank>Nothing. No check fails, and no VM is stuck.</Blank>
      ) : (
        <ul class="outcomes padded">
          {faults.map((fault) => (
            <FaultItem key={fault.name} fault={fault} />
          ))}
          {troubled.slice(0, MOST_LISTED).map((vm) => (
            <li key={vm.metadata.uid}>
              <Status tone={toneOf(vm)}>
                VM <LinkTo kind={VirtualMachine} name={vm.metadata.name} namespace={vm.metadata.namespace} whole />
              </Status>
              <span class="faint">{verdictOf(vm).reason}</span>
              <small>{troubleOf(vm)}</small>
            </li>
          ))}
          {more > 0 && (
            <li>
              <a href={href("virtualmachines")}>and {counted(more, "more VM")}</a>
            </li>
          )}
        </ul>
      )}
    </Card>
  );
}

function Capacity({ cluster }: { cluster: Cluster }) {
  const [nodes, vms, pools] = [useLive(Node), useLive(VirtualMachine), useLive(Pool)];
  const loads = loadsOf(vms.items);
  const booked = (what: "cpus" | "memory") =>
    sum(nodes.items, ({ metadata }) => (loads.get(metadata.name) ?? NO_LOAD)[what]);
  const total = (of: (status: Node["status"]) => number | undefined) =>
    sum(nodes.items, ({ status }) => of(status) ?? 0);
  const cpus = Math.floor(total(({ allocatable }) => allocatable?.cpus) * cluster.spec.cpuOvercommit);
  const measured = nodes.items.some(({ status }) => status.usage);
  return (
    <Card title="Capacity">
      <Loaded live={allOf(nodes, vms)} what="capacity">
        {() => (
          <div class="meters">
            <Meter label="vCPUs booked" used={booked("cpus")} total={cpus} show={number} />
            <Meter
              label="Memory booked"
              used={booked("memory")}
              total={total(({ allocatable }) => bytesIn(allocatable?.memory))}
              show={bytes}
            />
            {measured && (
              <>
                <Meter
                  label="CPUs busy"
                  used={total(({ usage }) => usage?.cpuMillis) / 1000}
                  total={total(({ capacity }) => capacity?.cpus)}
                  show={(count) => `${Number(count.toFixed(1))}`}
                />
                <Meter
                  label="Memory in use"
                  used={total(({ usage }) => bytesIn(usage?.memory))}
                  total={total(({ capacity }) => bytesIn(capacity?.memory))}
                  show={bytes}
                />
              </>
            )}
            {pools.items.map((pool) => (
              <PoolMeter key={pool.metadata.uid} pool={pool} label={`Pool ${pool.metadata.name}`} />
            ))}
          </div>
        )}
      </Loaded>
    </Card>
  );
}

function Failover({ cluster }: { cluster: Cluster }) {
  const rows = Object.entries({ "N+1": PROTECTED, Fencing: FENCING }).flatMap(([label, type]) => {
    const condition = findCondition(cluster, type);
    return condition ? [{ label, ...condition }] : [];
  });
  return (
    <Card title="If a node fails" aside={<a href={href("map")}>Map</a>}>
      <ul class="outcomes padded">
        {rows.map(({ label, status, reason, message }) => (
          <li key={label}>
            <Status tone={status === "True" ? "good" : status === "False" ? "warn" : "off"}>{label}</Status>
            <small>{sentence(message || reason)}</small>
          </li>
        ))}
      </ul>
    </Card>
  );
}

const RecentEvents = () => (
  <Card title="Recent events" aside={<a href={href("events")}>All events</a>}>
    <Events most={8} />
  </Card>
);

function ClusterOverview({ cluster }: { cluster: Cluster }) {
  const vms = useLive(VirtualMachine, { namespace: useScope() });
  return (
    <>
      {toneOf(cluster) === "bad" && <Notice tone="bad">{sentence(troubleOf(cluster))}</Notice>}
      <Figures cluster={cluster} vms={vms} />
      <div class="cards">
        <div class="stack">
          <Attention cluster={cluster} vms={vms.items} />
          <Failover cluster={cluster} />
        </div>
        <div class="stack">
          <Capacity cluster={cluster} />
          {cluster.status.ceph && <CephCard cluster={cluster} />}
        </div>
      </div>
      <RecentEvents />
    </>
  );
}

function NamespaceOverview() {
  const namespace = useScope();
  const vms = useLive(VirtualMachine, { namespace });
  return (
    <>
      <Notice tone="off">
        You may not see the cluster's health and capacity, so this is about {namespace ?? "your namespaces"} only.
      </Notice>
      <Loaded live={vms} what="VMs">
        {() => (
          <>
            <div class="figures">
              <VmFigure vms={vms} />
            </div>
            <div class="cards">
              <Attention vms={vms.items} />
              <Card title="Quotas">
                <KindTable kind={ResourceQuota} what="quotas" namespace={namespace} bare />
              </Card>
            </div>
            <RecentEvents />
          </>
        )}
      </Loaded>
    </>
  );
}

export function OverviewPage() {
  const can = useRights();
  const live = useLive(Cluster);
  const [cluster] = live.items;
  return (
    <Page title="Overview" actions={cluster && <ActionBar actions={actionsOf(Cluster, cluster, can)} />}>
      {live.state === "forbidden" ? (
        <NamespaceOverview />
      ) : (
        <Loaded live={live} what="the cluster">
          {() => (cluster ? <ClusterOverview cluster={cluster} /> : <Blank>The cluster is being set up.</Blank>)}
        </Loaded>
      )}
    </Page>
  );
}
