import { Node } from "../../resources/node.ts";
import { configurationOf, driverOf, VM_DRIVER } from "../../resources/sandbox-drivers.ts";
import { seconds } from "../../runtime/clock.ts";
import { reconciler } from "../../runtime/reconciler.ts";
import type { SandboxDriver } from "./driver.ts";

type Found = Awaited<ReturnType<SandboxDriver["detect"]>>;

/** Every driver and every configuration that the Node declares, with what keeps it from being used. */
export function reportOf(
  { spec, status }: Node,
  found: Map<string, Found>,
): NonNullable<Node["status"]["sandboxDrivers"]> {
  const names = new Set([...found.keys(), ...(spec.sandboxDrivers ?? []).map(({ name }) => name)]);
  return [...names].sort().map((name) => {
    const driver = found.get(driverOf(name));
    if (!driver) return { name, problem: `there is no such driver; there are ${[...found.keys()].join(", ")}` };
    if (!configurationOf(spec.sandboxDrivers, name))
      return { name, problem: "it is off; enable it in the Node's spec.sandboxDrivers" };
    const problem = driver.problem ?? (driverOf(name) === VM_DRIVER ? status.problem : undefined);
    return problem ? { name, problem } : { name, caveat: driver.caveat };
  });
}

export const detection = (drivers: Record<string, SandboxDriver>) =>
  reconciler({
    name: "sandbox-drivers",
    for: Node,
    async reconcile(node) {
      const found = await Promise.all(
        Object.entries(drivers).map(async ([name, driver]) => [name, await driver.detect()] as const),
      );
      return { status: { sandboxDrivers: reportOf(node, new Map(found)) }, again: seconds(30) };
    },
  });
