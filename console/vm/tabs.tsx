import { findCondition } from "../../resources/definition/conditions.ts";
import { disksOf } from "../../resources/machine.ts";
import { isFinished, Migration } from "../../resources/migration.ts";
import { Network } from "../../resources/network.ts";
import { Node } from "../../resources/node.ts";
import { PROTECTED } from "../../resources/placement.ts";
import { Snapshot } from "../../resources/snapshot.ts";
import { RESTART_REQUIRED, VirtualMachine } from "../../resources/virtual-machine.ts";
import { Volume } from "../../resources/volume.ts";
import { messageOf } from "../../runtime/errors.ts";
import { hasGuest } from "../actions/vm.tsx";
import { useLive, useObject, where } from "../api/live.ts";
import { useRights } from "../api/rights.ts";
import { sentence, size } from "../format.ts";
import { Move } from "../map/activity.tsx";
import { KindTable, newestFirst } from "../objects/kind-table.tsx";
import { LinkTo } from "../objects/links.tsx";
import { commonFacts, type OwnTabs } from "../objects/object-page.tsx";
import { Blank, Card, Facts } from "../widgets/layout.tsx";
import { Notice, Status } from "../widgets/status.tsx";
import { Table } from "../widgets/table.tsx";
import { useResult } from "../widgets/use-result.ts";
import { GuestConsole } from "./guest-console.tsx";
import { serialLog } from "./serial-log.ts";
import { Usage } from "./usage.tsx";

function VolumeSize({ namespace, name }: { namespace: string | undefined; name: string }) {
  const [volume] = useObject(Volume, { namespace, name }).items;
  return <>{volume?.status.size && `${size(volume.status.size)} in ${volume.status.pool}`}</>;
}

const Hardware = ({
  vm,
  vm: {
    metadata: { namespace },
    spec,
    status,
  },
}: {
  vm: VirtualMachine;
}) => (
  <>
    <Card title="Disks">
      <Table
        what="disks"
        rows={disksOf(vm)}
        id={({ name }) => name}
        empty="It has no disks."
        columns={[
          { name: "Disk", show: ({ name }) => name },
          { name: "Bus", show: ({ bus, type }) => (type === "CDROM" ? `${bus}, CD` : bus) },
          { name: "Volume", show: ({ volume }) => <LinkTo kind={Volume} namespace={namespace} name={volume} /> },
          { name: "Size", show: ({ volume }) => volume && <VolumeSize namespace={namespace} name={volume} /> },
        ]}
      />
    </Card>
    <Card title="Network cards">
      <Table
        what="network cards"
        rows={spec.interfaces.map((card, index) => ({ ...card, ...status.interfaces?.[index], index }))}
        id={({ index }) => `${index}`}
        empty="It has no network cards."
        columns={[
          { name: "Network", show: ({ network }) => <LinkTo kind={Network} name={network} /> },
          { name: "MAC", look: "code", show: ({ mac }) => mac },
          { name: "Addresses", look: "code", show: ({ addresses }) => addresses?.join(", ") },
        ]}
      />
    </Card>
  </>
);

const about = ({ metadata }: VirtualMachine) => ({
  namespace: metadata.namespace,
  fieldSelector: where("spec.virtualMachine", metadata.name),
});

function Summary({ vm }: { vm: VirtualMachine }) {
  const { metadata, spec, status } = vm;
  const can = useRights();
  const [move] = newestFirst(useLive(Migration, about(vm)).items);
  const restart = findCondition(vm, RESTART_REQUIRED);
  const protection = findCondition(vm, PROTECTED);
  const facts = {
    Description: spec.description && <span class="verbatim">{spec.description}</span>,
    Node: status.nodeName && <LinkTo kind={Node} name={status.nodeName} />,
    "Home node": status.homeNode !== status.nodeName && status.homeNode && (
      <LinkTo kind={Node} name={status.homeNode} />
    ),
    CPUs: spec.cpus,
    Memory: size(spec.memory),
    Firmware: [spec.firmware === "efi" ? "UEFI" : "BIOS", spec.secureBoot && "Secure Boot", spec.tpm && "TPM"]
      .filter(Boolean)
      .join(", "),
    "If its node dies": protection && (
      <>
        <Status tone={protection.status === "True" ? "good" : "off"}>
          {protection.status === "True" ? "Protected" : "Not protected"}
        </Status>
        <small>{protection.message}</small>
      </>
    ),
    ...commonFacts(vm),
  };
  return (
    <>
      {restart?.status === "True" && <Notice tone="warn">{sentence(restart.message)}</Notice>}
      <div class="cards">
        <Card title="Details">
          <Facts facts={facts} />
        </Card>
        <div class="stack">
          {move && (
            <Card title={isFinished(move) ? "Last migration" : "Migration"}>
              <ul class="outcomes padded">
                <Move migration={move} />
              </ul>
            </Card>
          )}
          <Hardware vm={vm} />
        </div>
      </div>
      {can("get", VirtualMachine, metadata, "usage") && (
        <Card title="Recent use">
          {hasGuest(vm) ? <Usage vm={vm} /> : <Blank>It is not running, so it uses nothing.</Blank>}
        </Card>
      )}
    </>
  );
}

function Log({ vm }: { vm: VirtualMachine }) {
  const { value, error } = useResult(() => serialLog(vm), [vm.metadata.uid], 3000);
  if (error) return <Blank title="Its log cannot be read">{messageOf(error)}</Blank>;
  if (!value)
    return (
      <Blank>{value === undefined ? "Loading its log…" : "The guest has written nothing to its serial port."}</Blank>
    );
  return (
    <div class="log">
      <pre class="yaml">{value}</pre>
    </div>
  );
}

export const vmTabs: OwnTabs<VirtualMachine> = (vm, can) => {
  const may = (stream: string) => can("get", VirtualMachine, vm.metadata, stream);
  return {
    Summary: <Summary vm={vm} />,
    Screen: may("vnc") && <GuestConsole vm={vm} stream="vnc" />,
    Serial: may("console") && <GuestConsole vm={vm} stream="console" />,
    Log: may("log") && (
      <div class="card">
        <Log vm={vm} />
      </div>
    ),
    Snapshots: (
      <div class="card">
        <KindTable
          kind={Snapshot}
          {...about(vm)}
          arrange={newestFirst}
          bare
          empty="No snapshot has been taken of it."
        />
      </div>
    ),
    Migrations: (
      <div class="card">
        <KindTable kind={Migration} {...about(vm)} arrange={newestFirst} bare empty="It has not moved." />
      </div>
    ),
  };
};
