import { expect, test } from "vitest";
import { Secret } from "../../resources/core/secret.ts";
import type { VirtualMachineInstance } from "../../resources/virtual-machine-instance.ts";
import { agentMay } from "./agents.ts";
import type { Objects } from "./objects.ts";
import { actionOn } from "./rules.ts";

const instance = (namespace: string, name: string, nodeName: string) =>
  ({ metadata: { namespace, name }, spec: { nodeName } }) as VirtualMachineInstance;
const instances = [instance("red", "web", "n1"), instance("red", "db", "n2"), instance("blue", "mail", "n1")];
const objects = {
  get: () => undefined,
  list: (_kind, namespace) => instances.filter(({ metadata }) => metadata.namespace === namespace),
} as Objects;
const namesake = ({ metadata }: VirtualMachineInstance) => [metadata.name];

test.each([
  ["get", "red", "web", true],
  ["watch", "red", "web", true],
  ["get", "red", "db", false],
  ["get", "blue", "web", false],
  ["list", "red", undefined, false],
  ["list", undefined, "web", false],
  ["update", "red", "web", false],
])("an agent reads only the Secrets that its instances name: %s %s/%s", (verb, namespace, name, allowed) => {
  expect(agentMay("n1", actionOn(verb, Secret, { namespace, name }), objects, namesake)).toBe(allowed);
});
