import { progress } from "../definition/conditions.ts";
import { choice, dictionary, group, integer, list, optional, text, time } from "../definition/fields.ts";
import { defineKind, type ObjectOf } from "../definition/kind.ts";
import { VirtualMachine } from "../virtual-machine.ts";
import { hasEnded, VirtualMachineInstance } from "../virtual-machine-instance.ts";
import { identityOf, type View } from "./view.ts";

export const Pod = defineKind({
  group: "",
  kind: "Pod",
  plural: "pods",
  shortNames: ["po"],
  description:
    "A VirtualMachineInstance whose run has not ended, as kubectl drain and kubectl describe node look for it. " +
    "Skerry runs no containers.",
  namespaced: true,
  fields: {
    spec: group("What runs where.", {
      nodeName: text("The node that runs it."),
      terminationGracePeriodSeconds: integer("How long the guest has to obey the power button."),
      containers: list(
        "One, which stands for the guest.",
        group("The guest.", {
          name: text("Always guest."),
          resources: group("Its size.", {
            requests: dictionary("The cpu and memory that it has booked."),
            limits: dictionary("The same."),
          }),
        }),
      ),
    }),
    status: group("What is observed.", {
      phase: choice("Running from when the domain has started, also while it is paused or stopping.", [
        "Pending",
        "Running",
      ]),
      startTime: optional(time("When the domain started.")),
      conditions: progress.conditions,
    }),
  },
  selectableFields: ["spec.nodeName", "status.phase"],
});

export const podView: View<VirtualMachineInstance, ObjectOf<typeof Pod>> = {
  kind: Pod,
  source: VirtualMachineInstance,
  // To delete a Pod is harmless in Kubernetes. Here it would shut a guest down, so nothing that tidies Pods may do it.
  instead: "Skerry runs no containers: a Pod only shows a VM that runs. Try: kubectl skerry stop|restart VM",
  show(instance) {
    if (hasEnded(instance)) return undefined;
    const { spec, status } = instance;
    const size = { cpu: `${spec.machine.cpus}`, memory: spec.machine.memory };
    const { apiVersion, kind } = VirtualMachine;
    return {
      // kubectl drain refuses a Pod without a controller.
      metadata: {
        ...identityOf(instance),
        ownerReferences: [{ apiVersion, kind, ...spec.virtualMachine, controller: true }],
      },
      spec: {
        nodeName: spec.nodeName,
        terminationGracePeriodSeconds: spec.gracePeriodSeconds,
        containers: [{ name: "guest", resources: { requests: size, limits: size } }],
      },
      status: {
        phase: status.phase === "Pending" || status.phase === "Provisioning" ? "Pending" : "Running",
        startTime: status.startedAt,
        conditions: status.conditions.filter(({ type }) => type === "Ready"),
      },
    };
  },
};
