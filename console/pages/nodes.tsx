import { Fence } from "../../resources/fence.ts";
import type { CheckResult } from "../../resources/health.ts";
import { Node } from "../../resources/node.ts";
import { VirtualMachine } from "../../resources/virtual-machine.ts";
import { useLive, where } from "../api/live.ts";
import { bytes, bytesIn, size } from "../format.ts";
import { FencedVms, FenceTimeline } from "../map/fence-timeline.tsx";
import { loadsOf, NO_LOAD } from "../map/load.ts";
import { LossOutlook } from "../map/outlook.tsx";
import { columnsOf, KindTable, newestFirst } from "../objects/kind-table.tsx";
import { LinkTo } from "../objects/links.tsx";
import { Conditions, Details, type OwnTabs } from "../objects/object-page.tsx";
import { href } from "../route.ts";
import { Blank, Card, Page } from "../widgets/layout.tsx";
import { Meter } from "../widgets/meter.tsx";
import { Status, type Tone } from "../widgets/status.tsx";
import { type Column, Table } from "../widgets/table.tsx";
import { FaultItem, scoreTone } from "./overview.tsx";
import { VM_COLUMNS } from "./vms.tsx";

const CpuMeter = ({ node: { status } }: { node: Node }) =>
  status.usage ? (
    <Meter
      used={status.usage.cpuMillis / 1000}
      total={status.capacity?.cpus ?? 0}
      show={(count) => `${Number(count.toFixed(1))}`}
    />
  ) : null;

export function NodesPage() {
  const loads = loadsOf(useLive(VirtualMachine).items);
  const loadOf = ({ metadata }: Node) => loads.get(metadata.name) ?? NO_LOAD;
  const columns: Column<Node>[] = [
    ...columnsOf(Node).filter(({ name }) => ["Status", "Role"].includes(name)),
    {
      name: "Health",
      value: ({ status }) => status.health?.score,
      show: ({ status: { health } }) => health && <Status tone={scoreTone(health.score)}>{health.score}</Status>,
    },
    { name: "VMs", value: (node) => loadOf(node).vms.length },
    { name: "CPUs busy", value: ({ status }) => status.usage?.cpuMillis, show: (node) => <CpuMeter node={node} /> },
    {
      name: "Memory booked by VMs",
      value: (node) => loadOf(node).memory,
      show: (node) => (
        <Meter used={loadOf(node).memory} total={bytesIn(node.status.allocatable?.memory)} show={bytes} />
      ),
    },
    { name: "Address", look: "code", value: ({ status }) => status.member?.address },
  ];
  return (
    <Page title="Nodes">
      <div class="card">
        <KindTable kind={Node} columns={columns} empty="There are no nodes. To add one: kubectl skerry token create" />
      </div>
    </Page>
  );
}

const RESULTS: Record<CheckResult["result"], Tone> = {
  Passing: "good",
  Warning: "warn",
  Failing: "bad",
  Unknown: "off",
};

function NodeSummary({ node }: { node: Node }) {
  const { member, versions, usage, capacity, health } = node.status;
  const more = {
    Address: member?.address,
    "CPUs busy": usage && <CpuMeter node={node} />,
    "Memory in use": usage && <Meter used={bytesIn(usage.memory)} total={bytesIn(capacity?.memory)} show={bytes} />,
    BMC: node.spec.bmc?.address ?? "None",
    Software: versions && `Linux ${versions.kernel}, libvirt ${versions.libvirt}, QEMU ${versions.qemu}`,
  };
  return (
    <div class="cards">
      <div class="stack">
        <Details kind={Node} object={node} more={more} />
        <Conditions object={node} />
      </div>
      <div class="stack">
        {health && health.faults.length > 0 && (
          <Card title="Needs attention">
            <ul class="outcomes padded">
              {health.faults.map((fault) => (
                <FaultItem key={fault.name} fault={fault} />
              ))}
            </ul>
          </Card>
        )}
        <Card title="If it died now" aside={<a href={href("map", node.metadata.name)}>Map</a>}>
          <LossOutlook node={node.metadata.name} />
        </Card>
        <Card title="Health checks">
          <Table
            what="checks"
            rows={health?.checks ?? []}
            id={({ name }) => name}
            empty="No check has reported yet."
            columns={[
              { name: "Check", show: ({ name }) => name },
              { name: "Result", show: ({ result }) => <Status tone={RESULTS[result]}>{result}</Status> },
              { name: "Found", look: "prose", show: ({ message }) => message },
            ]}
          />
        </Card>
      </div>
    </div>
  );
}

export const nodeTabs: OwnTabs<Node> = (node) => ({
  Summary: <NodeSummary node={node} />,
  VMs: (
    <div class="card">
      <KindTable
        kind={VirtualMachine}
        what="VMs"
        columns={VM_COLUMNS}
        fieldSelector={where("status.nodeName", node.metadata.name)}
        empty="It has no VMs."
      />
    </div>
  ),
  Disks: (
    <div class="card">
      <Table
        what="disks"
        rows={node.status.disks ?? []}
        id={({ path }) => path}
        empty="Its agent reports no disks."
        columns={[
          { name: "Path", look: "code", value: ({ path }) => path },
          { name: "Size", value: (disk) => bytesIn(disk.size), show: (disk) => size(disk.size) },
          { name: "Type", value: ({ rotational }) => (rotational ? "HDD" : "SSD") },
          { name: "Holds", look: "prose", value: ({ free, holds }) => (free ? "Nothing" : holds) },
        ]}
      />
    </div>
  ),
  Fences: (
    <div class="card">
      <KindTable
        kind={Fence}
        fieldSelector={where("spec.nodeName", node.metadata.name)}
        arrange={newestFirst}
        bare
        empty="It has not been fenced."
      />
    </div>
  ),
});

export const fenceTabs: OwnTabs<Fence> = (fence) => ({
  Summary: (
    <div class="cards">
      <Card title="Timeline">
        <div class="padded">
          <FenceTimeline fence={fence} />
        </div>
      </Card>
      <div class="stack">
        <Details
          kind={Fence}
          object={fence}
          more={{
            Node: <LinkTo kind={Node} name={fence.spec.nodeName} />,
            Cause: fence.spec.cause,
            "Confirmed off by": fence.spec.confirmedOffBy,
          }}
        />
        <Card title="Its VMs">
          {fence.status.virtualMachines.length === 0 ? (
            <Blank>It has touched no VM.</Blank>
          ) : (
            <div class="padded">
              <FencedVms fence={fence} />
            </div>
          )}
        </Card>
      </div>
    </div>
  ),
});
