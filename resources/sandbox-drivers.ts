// What classes, machines and Nodes say about the drivers of sandboxes.
import type { Static } from "@sinclair/typebox";
import { flag, group, integer, listBy, optional, size, text } from "./definition/fields.ts";

const WORD = "[a-z0-9]([-a-z0-9]{0,29}[a-z0-9])?";

/** A driver, such as `container`, or one of its configurations, such as `container/large`. */
export const driverName = (description: string) => text(description, { pattern: `^${WORD}(/${WORD})?$` });

/** The driver in such a name. */
export const driverOf = (name: string): string => name.replace(/\/.*/, "");

export const VM_DRIVER = "vm";
export const CONTAINER_DRIVER = "container";
export const NATIVE_DRIVER = "native";
export const DRIVERS = [VM_DRIVER, CONTAINER_DRIVER, NATIVE_DRIVER];

export const sizeFields = {
  cpus: integer("CPUs.", { minimum: 1, maximum: 1024 }),
  memory: size("Memory, such as 512Mi or 8Gi."),
};

export const containerSettings = group("For the driver `container`.", {
  image: text("The container image, as podman names it.", { pattern: "^[A-Za-z0-9][-\\w./:@]{0,254}$" }),
});

const configuration = group("A driver, or a named configuration of one.", {
  name: driverName("Such as native, or container/large."),
  enabled: flag("Whether new sandboxes may use it. Those that run stay.", { default: true }),
  maxSandboxes: optional(integer("The most that it runs on this node, warm ones included. Left out: all that fit.")),
  cpus: optional(integer("The CPUs of a sandbox whose class gives none.", { minimum: 1, maximum: 1024 })),
  memory: optional(size("The memory of a sandbox whose class gives none.")),
});
export type DriverConfiguration = Static<typeof configuration>;

export const sandboxSpecOfNode = {
  sandboxDrivers: optional(
    listBy(
      "name",
      "Without an entry, `vm` and `container` are on where they work, and `native` is off.",
      configuration,
      { maxItems: 32 },
    ),
  ),
};

export const sandboxStatusOfNode = {
  sandboxDrivers: optional(
    listBy(
      "name",
      "The sandbox drivers and their configurations, as this node finds them.",
      group("A driver or a configuration.", {
        name: text("Such as vm, or container/large."),
        problem: optional(text("Why no sandbox can be made with it here.")),
        caveat: optional(text("Which limits it cannot enforce here.")),
      }),
    ),
  ),
};

/** What a node's administrator has set under this name, or undefined where it is off. */
export function configurationOf(declared: DriverConfiguration[] | undefined, name: string) {
  const byDefault = name === VM_DRIVER || name === CONTAINER_DRIVER;
  const found: DriverConfiguration = declared?.find((one) => one.name === name) ?? { name, enabled: byDefault };
  return found.enabled ? found : undefined;
}
