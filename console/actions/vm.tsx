import { useState } from "preact/hooks";
import { isDeleting } from "../../resources/definition/metadata.ts";
import { Migration } from "../../resources/migration.ts";
import { type PowerRequest, toRestart, toStart, toStop } from "../../resources/power-request.ts";
import { isSandboxVm } from "../../resources/sandbox-machine.ts";
import { VirtualMachine } from "../../resources/virtual-machine.ts";
import { get, patch } from "../api/requests.ts";
import type { Can } from "../api/rights.ts";
import { declaredOf, EditDialog } from "../objects/edit.tsx";
import { toYaml } from "../objects/yaml.tsx";
import { asNumber } from "../vm/manifest.ts";
import { type Action, offered } from "../widgets/actions.tsx";
import { open } from "../widgets/dialog.tsx";
import { LongField, TextField } from "../widgets/fields.tsx";
import { changing } from "./confirm.tsx";
import { MigrateDialog } from "./migration.tsx";
import { snapshotOf } from "./snapshot.tsx";

/** Whether there is a guest with a screen and a serial port. */
export const hasGuest = ({ status }: VirtualMachine): boolean =>
  ["Running", "Paused", "Migrating", "Stopping"].includes(status.phase);

function powerActions(vm: VirtualMachine): Action[] {
  const { metadata, spec, status } = vm;
  const power = (request: (latest: VirtualMachine) => PowerRequest) => async () => {
    // A request names the present run, which may have changed while a dialog was open.
    const { state, annotations } = request(await get(VirtualMachine, metadata));
    await patch(VirtualMachine, vm, {
      metadata: Object.keys(annotations).length > 0 ? { annotations } : {},
      spec: { state },
    });
  };
  const wantsToRun = spec.state === "Running" || spec.state === "Paused";
  const isOff = status.phase === "Stopped" || status.phase === "Failed";
  const lives = !isDeleting(vm);
  const button = `The guest has ${spec.lifecycle.gracePeriod} to obey the power button, and is then powered off.`;
  const cut = "It is like pulling the plug: whatever the guest has not written to its disks is lost.";
  const { name } = metadata;
  return offered(
    lives &&
      (spec.state !== "Running" || isOff) &&
      changing(vm, {
        label: status.phase === "Paused" ? "Resume" : "Start",
        common: true,
        done: `${name} is to run`,
        work: power(toStart),
      }),
    lives &&
      wantsToRun &&
      !isOff &&
      changing(vm, {
        label: "Shut down",
        common: true,
        warning: button,
        done: `${name} is shutting down`,
        work: power(toStop),
      }),
    lives &&
      wantsToRun &&
      hasGuest(vm) &&
      changing(vm, {
        label: "Restart",
        common: true,
        warning: button,
        done: `${name} is restarting`,
        work: power(toRestart),
      }),
    lives &&
      spec.state === "Running" &&
      status.phase === "Running" &&
      changing(vm, {
        label: "Pause",
        warning: "The guest stands still, and answers nobody, until it is resumed.",
        done: `${name} is being paused`,
        work: power(() => ({ state: "Paused", annotations: {} })),
      }),
    hasGuest(vm) &&
      changing(vm, {
        label: "Power off",
        danger: true,
        warning: cut,
        done: `${name} is being powered off`,
        work: power((latest) => toStop(latest, true)),
      }),
    lives &&
      wantsToRun &&
      hasGuest(vm) &&
      changing(vm, {
        label: "Reset",
        danger: true,
        warning: cut,
        done: `${name} is being reset`,
        work: power((latest) => toRestart(latest, true)),
      }),
  );
}

function SettingsDialog({ vm }: { vm: VirtualMachine }) {
  const [cpus, setCpus] = useState(`${vm.spec.cpus}`);
  const [memory, setMemory] = useState(vm.spec.memory);
  const [description, setDescription] = useState(vm.spec.description ?? "");
  const [sizes, setSizes] = useState<Record<string, string>>({});
  const sizeOf = (disk: { name: string; size?: string }) => sizes[disk.name] ?? disk.size ?? "";
  const disks = vm.spec.disks.map((disk) => ({ ...disk, size: sizeOf(disk) || undefined }));
  const spec = { ...vm.spec, cpus: asNumber(cpus), memory, description: description || undefined, disks };
  return (
    <EditDialog kind={VirtualMachine} object={vm} text={toYaml({ ...declaredOf(vm), spec })}>
      <div class="fields">
        <TextField label="CPUs" required value={cpus} set={setCpus} />
        <TextField label="Memory" required value={memory} set={setMemory} />
        {vm.spec.disks
          .filter(({ volume, type }) => !volume && type !== "CDROM")
          .map((disk) => (
            <TextField
              key={disk.name}
              label={`Size of disk ${disk.name}`}
              placeholder="That of its image"
              value={sizeOf(disk)}
              set={(size) => setSizes({ ...sizes, [disk.name]: size })}
            />
          ))}
      </div>
      <LongField label="Description" rows={2} value={description} set={setDescription} />
    </EditDialog>
  );
}

export function vmActions(vm: VirtualMachine, can: Can): Action[] {
  const { metadata, spec, status } = vm;
  const movable =
    !!status.nodeName &&
    status.phase !== "Migrating" &&
    spec.migration.method !== "Never" &&
    !isSandboxVm(vm) &&
    !isDeleting(vm);
  return offered(
    ...(can("patch", VirtualMachine, metadata) ? powerActions(vm) : []),
    movable &&
      can("create", Migration, { namespace: metadata.namespace }) && {
        label: "Migrate",
        common: true,
        run: () => open(<MigrateDialog vm={vm} />),
      },
    snapshotOf(vm, can),
    can("update", VirtualMachine, metadata) && {
      label: "Edit",
      common: true,
      run: () => open(<SettingsDialog vm={vm} />),
    },
  );
}
