import { isDeepStrictEqual } from "node:util";
import { SYSTEM_NAMESPACE } from "./core/namespace.ts";
import { choice, dictionary, flag, formatted, group, integer, optional, text } from "./definition/fields.ts";
import { defineSkerryKind, forbidden, type ObjectOf } from "./definition/kind.ts";
import { CLEANUP, type Reference, type Resource } from "./definition/metadata.ts";
import { driverFields } from "./sandbox-class.ts";
import { sizeFields } from "./sandbox-drivers.ts";
import { proxySettings } from "./sandbox-proxy.ts";
import type { VirtualMachine } from "./virtual-machine.ts";

/** On the VirtualMachine of a `vm` machine, and on its instance: the name of that machine. */
export const SANDBOX_MACHINE = "skerry.dev/sandbox-machine";

export const SandboxMachine = defineSkerryKind({
  kind: "SandboxMachine",
  plural: "sandboxmachines",
  description: "One machine for one use: warm, or held by a Sandbox. Skerry writes it, and its node's agent makes it.",
  namespaced: false,
  nameRule: "label",
  finalizers: [CLEANUP],
  spec: {
    class: group("What it was made from.", {
      name: text("The SandboxClass."),
      revision: text("A hash of what that said about machines."),
      option: integer("Which of its options, from 0."),
    }),
    ...driverFields,
    nodeName: formatted("subdomain", "The node that it is booked on."),
    resources: group("What it books, and is held to.", sizeFields),
    proxy: proxySettings,
    holder: optional(
      group("The Sandbox that has leased it. It is set once. Left out: it is warm.", {
        namespace: text("Its namespace."),
        name: text("Its name."),
        uid: text("Its uid."),
        metadata: dictionary("Its spec.metadata."),
        warm: optional(flag("Whether it took the machine from the pool.")),
      }),
    ),
  },
  status: {
    phase: choice(
      "Ready runs commands. Failed is for good. Destroyed says that nothing of a deleted one is left on its node.",
      ["Starting", "Ready", "Failed", "Destroyed"],
      { default: "Starting" },
    ),
    holderUid: optional(text("The Sandbox whose metadata has reached it.")),
  },
  columns: [
    { name: "Class", value: ({ spec }) => spec.class.name },
    { name: "Driver", value: ({ spec }) => spec.driver },
    { name: "Phase", value: ({ status }) => status.phase },
    { name: "Node", value: ({ spec }) => spec.nodeName },
    { name: "Holder", value: ({ spec: { holder } }) => holder && `${holder.namespace}/${holder.name}` },
  ],
  selectableFields: ["spec.nodeName", "spec.class.name", "status.phase"],
  validateUpdate: ({ spec }, { spec: before }) =>
    isDeepStrictEqual(before.holder ? spec : { ...spec, holder: undefined }, { ...before, holder: before.holder })
      ? []
      : [forbidden("spec", "cannot change, but for being given its one holder")],
});
export type SandboxMachine = ObjectOf<typeof SandboxMachine>;

/** The VirtualMachine that a `vm` machine owns. */
export const vmOfMachine = ({ metadata: { name } }: SandboxMachine): Reference & { namespace: string } => ({
  namespace: SYSTEM_NAMESPACE,
  name,
});

/** A machine, or one that is yet to be stored. */
export type MachinePlan = Pick<SandboxMachine, "spec"> & { metadata: { name: string } };

/** That VirtualMachine as it is declared. Of its metadata it has only the name, namespace and labels. */
export function virtualMachineOf({ metadata: { name }, spec }: MachinePlan): VirtualMachine | undefined {
  if (!spec.virtualMachine) return undefined;
  const { lifecycle, placement, ...declared } = spec.virtualMachine;
  const vmSpec: VirtualMachine["spec"] = {
    ...declared,
    ...spec.resources,
    state: "Running",
    lifecycle: { gracePeriod: lifecycle?.gracePeriod ?? "0s", onCrash: "Stop", onGuestShutdown: "Stop" },
    placement: { ...placement, nodes: [spec.nodeName] },
    availability: { restartOnNodeFailure: false },
    migration: { method: "Never" },
  };
  const labels: Record<string, string> = { [SANDBOX_MACHINE]: name };
  return { metadata: { name, namespace: SYSTEM_NAMESPACE, labels }, spec: vmSpec } as VirtualMachine;
}

/** Of a VirtualMachine or an instance. A tenant can set the label, but not in that namespace. */
export const isSandboxVm = ({ metadata: { namespace, labels } }: Resource): boolean =>
  namespace === SYSTEM_NAMESPACE && labels?.[SANDBOX_MACHINE] !== undefined;
