import { NAME_LABEL, SYSTEM_NAMESPACE } from "../../resources/core/namespace.ts";
import { isReady, verdictOf } from "../../resources/definition/conditions.ts";
import { Image } from "../../resources/image.ts";
import { inlineVolume } from "../../resources/inline-volumes.ts";
import { Sandbox } from "../../resources/sandbox.ts";
import { SandboxMachine, virtualMachineOf } from "../../resources/sandbox-machine.ts";
import { holdsOwnData } from "../../resources/virtual-machine-rules.ts";
import { type Duration, minutes } from "../../runtime/clock.ts";
import { execInSandbox } from "../../runtime/sandbox-exec.ts";
import { waitFor } from "../../runtime/wait.ts";
import { release } from "../sandboxes/leases.ts";
import type { Session } from "../session.ts";

interface Flags {
  disk?: string;
  shared?: boolean;
  timeout?: Duration;
}

export async function run(session: Session, name: string, image: string, flags: Flags): Promise<void> {
  const { client, connection, namespace, clock } = session;
  const { status } = await client.get(Sandbox, { name, namespace });
  if (status.phase !== "Allocated")
    throw new Error(`${name} is ${status.phase}; only one that is Allocated can be saved`);
  const vm = virtualMachineOf(await client.get(SandboxMachine, { name: status.machine ?? "" }));
  if (!vm) throw new Error(`${name} has the driver ${status.driver}, and so no disk; only a vm can be saved`);
  const disks = vm.spec.disks.filter(holdsOwnData);
  const disk = disks.find((one) => one.name === (flags.disk ?? one.name));
  const volume = disk && inlineVolume(vm, disk);
  if (!volume) throw new Error(`${name} has no such disk, only: ${disks.map((one) => one.name).join(", ")}`);

  // A guest that does not obey its power button would lose what it has not written yet.
  const syncing = await execInSandbox(connection, { name, namespace }, { command: ["sync"] });
  for (const output of [syncing.stdout, syncing.stderr]) output.resume();
  await syncing.exitCode;

  const users = { key: NAME_LABEL, operator: "In" as const, values: [...new Set([namespace, SYSTEM_NAMESPACE])] };
  await client.create(Image, {
    metadata: { name: image },
    spec: {
      source: { volume: { namespace: SYSTEM_NAMESPACE, name: volume.name } },
      namespaceSelector: flags.shared ? undefined : { matchExpressions: [users] },
    },
  });
  const when = (done: (one: Image) => boolean) =>
    waitFor(client, Image, { name: image }, done, { timeout: flags.timeout ?? minutes(60), clock });
  // Once the controllers know of the Image, they keep the disk for it.
  await when((one) => verdictOf(one).reason !== "New");
  await release(session, name);
  await when((one) => {
    if (verdictOf(one).state === "Stalled") throw new Error(`Image ${image}: ${verdictOf(one).message}`);
    return isReady(one);
  });
  console.log(`image.skerry.dev/${image} saved`);
}
