import type { Static } from "@sinclair/typebox";
import { duration, group, integer, labels, list, optional, size, text } from "./definition/fields.ts";
import { defineSkerryKind, forbidden, invalid, type ObjectOf, type Problem, statusColumn } from "./definition/kind.ts";
import { namespaceSelector } from "./definition/selector.ts";
import { placement } from "./placement.ts";
import { CONTAINER_DRIVER, containerSettings, DRIVERS, driverName, driverOf, VM_DRIVER } from "./sandbox-drivers.ts";
import { proxySettings } from "./sandbox-proxy.ts";
import { sandboxVm, sandboxVmProblems } from "./sandbox-vm.ts";
import { secondsOf } from "./values/duration.ts";
import { bytesOf, Mi } from "./values/size.ts";

export const DEFAULT_SIZE = { cpus: 1, memory: "512Mi" };
const HOUR = "1h";
const DAY = "24h";

/** What each driver is told about the machine to make. */
export const driverFields = {
  driver: driverName("vm, container or native, or a configuration that nodes declare, such as container/large."),
  virtualMachine: optional(sandboxVm),
  container: optional(containerSettings),
};

const option = group("One way to make a machine of this class.", {
  ...driverFields,
  nodeSelector: optional(labels("Only nodes with these labels.")),
  tolerations: placement.properties.tolerations,
});
export type SandboxOption = Static<typeof option>;

const SETTINGS = [
  [VM_DRIVER, "virtualMachine"],
  [CONTAINER_DRIVER, "container"],
] as const;

function optionProblems(one: SandboxOption, resources: Partial<typeof DEFAULT_SIZE> | undefined, path: string) {
  const driver = driverOf(one.driver);
  if (!DRIVERS.includes(driver)) return [invalid(`${path}.driver`, `must be one of ${DRIVERS.join(", ")}`)];
  const problems = SETTINGS.flatMap(([owner, field]): Problem[] => {
    if (driver === owner) return one[field] ? [] : [invalid(`${path}.${field}`, `is needed by the driver ${owner}`)];
    return one[field] ? [forbidden(`${path}.${field}`, `is for the driver ${owner}; leave it out`)] : [];
  });
  if (!one.virtualMachine) return problems;
  const sized = { ...DEFAULT_SIZE, ...resources };
  return [...problems, ...sandboxVmProblems(one.virtualMachine, sized, `${path}.virtualMachine`)];
}

export const SandboxClass = defineSkerryKind({
  kind: "SandboxClass",
  plural: "sandboxclasses",
  description: "A kind of machine that jobs can lease. A change renews its warm pool, and leaves leases alone.",
  namespaced: false,
  nameRule: "label",
  spec: {
    options: list("Tried in order, where there is no warm machine. One that lacks room or fails gives way.", option, {
      minItems: 1,
      maxItems: 8,
    }),
    resources: optional(
      group("The size of a machine.", {
        cpus: optional(integer("Left out: as the node's configuration says, or 1.", { minimum: 1, maximum: 1024 })),
        memory: optional(size("Left out: as the node's configuration says, or 512Mi.")),
      }),
    ),
    lifetime: duration("How long a lease lasts that does not say.", { default: HOUR }),
    maxLifetime: optional(duration("The longest lease, with extensions. Left out: 24h, or `lifetime` if longer.")),
    maxWait: duration("How long a Sandbox waits for its machine before it fails.", { default: HOUR }),
    retention: duration("How long a Sandbox stays readable once it is Released or Failed.", { default: HOUR }),
    warm: integer("How many machines are kept ready.", { default: 0, maximum: 1000 }),
    proxy: proxySettings,
    namespaceSelector,
  },
  status: {
    warm: integer("The machines that are ready to be leased.", { default: 0 }),
    leased: integer("The machines that are leased.", { default: 0 }),
    waiting: integer("The Sandboxes that wait for a machine.", { default: 0 }),
    lastFailure: optional(text("Why the latest warm machine failed, until another has become ready.")),
  },
  columns: [
    statusColumn,
    { name: "Drivers", value: ({ spec }) => spec.options.map(({ driver }) => driver).join(",") },
    { name: "Warm", value: ({ spec, status }) => `${status.warm}/${spec.warm}` },
    { name: "Leased", value: ({ status }) => status.leased },
    { name: "Waiting", value: ({ status }) => status.waiting },
  ],
  validate: ({ spec }) => [
    ...spec.options.flatMap((one, index) => optionProblems(one, spec.resources, `spec.options[${index}]`)),
    ...(["lifetime", "maxWait"] as const)
      .filter((field) => secondsOf(spec[field]) === 0)
      .map((field) => invalid(`spec.${field}`, "must be at least 1s")),
    ...(spec.maxLifetime && secondsOf(spec.maxLifetime) < secondsOf(spec.lifetime)
      ? [invalid("spec.maxLifetime", `is shorter than spec.lifetime, which is ${spec.lifetime}; lower that too`)]
      : []),
    ...(bytesOf(spec.resources?.memory ?? DEFAULT_SIZE.memory) < 16 * Mi
      ? [invalid("spec.resources.memory", "must be at least 16Mi")]
      : []),
  ],
});
export type SandboxClass = ObjectOf<typeof SandboxClass>;

export type Terms = Record<"lifetime" | "maxLifetime" | "maxWait" | "retention", string>;

/** What a class says about its leases, or what counts where there is no such class. */
export function termsOf(kind: SandboxClass | undefined): Terms {
  const { lifetime = HOUR, maxWait = HOUR, retention = HOUR, maxLifetime }: Partial<Terms> = kind?.spec ?? {};
  const longest = secondsOf(lifetime) > secondsOf(DAY) ? lifetime : DAY;
  return { lifetime, maxLifetime: maxLifetime ?? longest, maxWait, retention };
}
