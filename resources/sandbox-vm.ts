// The part of a VirtualMachine's spec that a sandbox can have.
import { type TObject, Type } from "@sinclair/typebox";
import { duration, group, integer, optional, size } from "./definition/fields.ts";
import { forbidden, type Problem } from "./definition/kind.ts";
import { VirtualMachine } from "./virtual-machine.ts";
import { specProblems } from "./virtual-machine-rules.ts";

type Spec = VirtualMachine["spec"];
export type SandboxVm = Omit<
  Spec,
  "templates" | "state" | "migration" | "availability" | "lifecycle" | "cpus" | "memory"
> & {
  cpus?: number;
  memory?: string;
  lifecycle?: { gracePeriod: string };
};

const whole = (VirtualMachine.schema as TObject).properties.spec as TObject;
const {
  templates: _templates,
  state: _state,
  migration: _migration,
  availability: _availability,
  ...kept
} = whole.properties;

export const sandboxVm = Type.Unsafe<SandboxVm>(
  group("For the driver `vm`: a VirtualMachine's spec. It is never restarted, moved or failed over.", {
    ...kept,
    cpus: optional(integer("Left out: as in `resources`.", { minimum: 1, maximum: 1024 })),
    memory: optional(size("Left out: as in `resources`.")),
    interfaces: Type.Unsafe({
      ...kept.interfaces,
      description: "Network cards, which lift its isolation: it reaches what those Networks reach. Left out: none.",
      default: [],
    }),
    lifecycle: optional(
      group("How it stops.", {
        gracePeriod: duration("How long the guest has to obey the power button. Left out: no time.", { default: "0s" }),
      }),
    ),
  }),
);

const SHARED = "cannot be given, as all machines of the class would share it";

export function sandboxVmProblems(vm: SandboxVm, size: { cpus: number; memory: string }, path: string): Problem[] {
  return [
    ...specProblems({ ...size, ...vm }).map((one) => ({ ...one, field: one.field.replace(/^spec/, path) })),
    ...(vm.cloudInit?.userDataSecret
      ? [forbidden(`${path}.cloudInit.userDataSecret`, "cannot be given, as every job could read it; use userData")]
      : []),
    ...vm.disks.flatMap(({ volume }, index) =>
      volume ? [forbidden(`${path}.disks[${index}].volume`, `${SHARED}; use an image`)] : [],
    ),
    ...vm.interfaces.flatMap((card, index) =>
      (["mac", "address", "ipv6Address"] as const)
        .filter((field) => card[field])
        .map((field) => forbidden(`${path}.interfaces[${index}].${field}`, SHARED)),
    ),
  ];
}
