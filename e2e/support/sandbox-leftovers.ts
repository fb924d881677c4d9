import { expect, vi } from "vitest";
import { Books, bookedKinds } from "../../placement/books.ts";
import { SYSTEM_NAMESPACE } from "../../resources/core/namespace.ts";
import type { Kind } from "../../resources/definition/kind.ts";
import { SandboxMachine } from "../../resources/sandbox-machine.ts";
import { VirtualMachine } from "../../resources/virtual-machine.ts";
import { VirtualMachineInstance } from "../../resources/virtual-machine-instance.ts";
import { Volume } from "../../resources/volume.ts";
import type { TestLab } from "./lab.ts";
import { tracesOn } from "./sandbox-scene.ts";

/** All that sandboxes could leave: objects, booked room, and on each node their traces, disks and addresses. */
export async function holdingsOf(lab: TestLab) {
  const objects = [];
  for (const kind of [SandboxMachine, VirtualMachine, VirtualMachineInstance, Volume] as Kind[]) {
    const { items } = await lab.client.list(kind, { namespace: SYSTEM_NAMESPACE });
    objects.push(...items.map(({ metadata }) => `${kind.kind} ${metadata.name}`));
  }
  const books = new Books(Math.random);
  for (const kind of bookedKinds) for (const object of (await lab.client.list(kind)).items) books.set(kind, object);
  const nodes = lab.nodes.map(async (node) => ({
    booked: books.fleet.roomOn(node.name)?.used,
    space: books.fleet.spaceIn("default", node.name).used,
    traces: await tracesOn(node),
    disks: await node.exec("sh", "-c", "find /var/lib/skerry -path '*/pools/*' -name '*.qcow2' | sort"),
  }));
  const leases = await lab.kubectlOk(["skerry", "leases", "default", "-o", "json"]);
  return { objects, leases, nodes: await Promise.all(nodes) };
}

export const expectHoldings = (lab: TestLab, holdings: Awaited<ReturnType<typeof holdingsOf>>) =>
  vi.waitFor(async () => expect(await holdingsOf(lab)).toEqual(holdings), { interval: 1000, timeout: 240_000 });
