import { useCallback, useState } from "preact/hooks";
import { Migration } from "../../resources/migration.ts";
import { Node } from "../../resources/node.ts";
import { Template } from "../../resources/template.ts";
import { VirtualMachine } from "../../resources/virtual-machine.ts";
import { VirtualMachineSet } from "../../resources/virtual-machine-set.ts";
import { useRights } from "../api/rights.ts";
import { useCell } from "../cell.ts";
import { bytesIn, size } from "../format.ts";
import { KindTable } from "../objects/kind-table.tsx";
import { LinkTo } from "../objects/links.tsx";
import { Section } from "../objects/section.tsx";
import { href } from "../route.ts";
import { homeNamespace, namespaces, useScope } from "../scope.ts";
import { Icon } from "../widgets/icon.tsx";
import { StatusOf, type Tone, toneOf } from "../widgets/status.tsx";
import type { Column } from "../widgets/table.tsx";

export const VM_COLUMNS: Column<VirtualMachine>[] = [
  { name: "Status", value: ({ status }) => status.phase, show: (vm) => <StatusOf object={vm} /> },
  {
    name: "Node",
    value: ({ status }) => status.nodeName,
    show: ({ status }) => <LinkTo kind={Node} name={status.nodeName} />,
  },
  { name: "Address", look: "code", value: ({ status }) => status.interfaces?.flatMap(({ addresses }) => addresses)[0] },
  { name: "CPUs", value: ({ spec }) => spec.cpus },
  { name: "Memory", value: ({ spec }) => bytesIn(spec.memory), show: ({ spec }) => size(spec.memory) },
];

const FILTERS: Record<string, Tone[]> = {
  All: ["good", "busy", "warn", "bad", "off"],
  Running: ["good"],
  Changing: ["busy"],
  Off: ["off"],
  "In trouble": ["warn", "bad"],
};

const hiddenText = ({ spec, status }: VirtualMachine) =>
  [
    spec.description,
    status.interfaces?.map(({ mac, addresses }) => [mac, addresses]),
    spec.disks.map(({ image }) => image),
  ].join();

export function VmsPage({ tab }: { tab: string | undefined }) {
  const can = useRights();
  const namespace = useScope();
  const known = useCell(namespaces);
  const [filter, setFilter] = useState("All");
  const arrange = useCallback(
    (vms: VirtualMachine[]) => vms.filter((vm) => FILTERS[filter]?.includes(toneOf(vm))),
    [filter],
  );
  const places = namespace ? [namespace] : [homeNamespace(), ...known.slice(0, 20)];
  const actions = places.some((place) => can("create", VirtualMachine, { namespace: place })) && (
    <a class="button primary" href={href("create")}>
      <Icon name="plus" /> New VM
    </a>
  );
  const tools = (
    <span class="segments">
      {Object.keys(FILTERS).map((label) => (
        <button key={label} type="button" aria-pressed={label === filter} onClick={() => setFilter(label)}>
          {label}
        </button>
      ))}
    </span>
  );
  const empty = `There are no VMs${filter === "All" ? "" : " in this state"}${namespace ? ` in ${namespace}` : ""}.`;
  const table = (
    <KindTable
      kind={VirtualMachine}
      what="VMs"
      columns={VM_COLUMNS}
      search={hiddenText}
      {...{ namespace, arrange, tools, empty }}
    />
  );
  return (
    <Section
      title="Virtual machines"
      path="virtualmachines"
      tab={tab}
      lists={{
        VMs: { kind: VirtualMachine, own: { table, actions } },
        Sets: { kind: VirtualMachineSet, example: { replicas: 2, template: { spec: { memory: "1Gi" } } } },
        Templates: { kind: Template, example: { virtualMachine: { cpus: 2, memory: "4Gi" } } },
        Migrations: { kind: Migration, example: { virtualMachine: "" } },
      }}
    />
  );
}
