import { rm } from "node:fs/promises";
import { NETWORK_BOOT } from "../../resources/hardware.ts";
import { disksOf } from "../../resources/machine.ts";
import type { Snapshot } from "../../resources/snapshot.ts";
import { bytesOf, formatSize } from "../../resources/values/size.ts";
import { VirtualMachine } from "../../resources/virtual-machine.ts";
import { publish } from "../../runtime/files.ts";
import { LARGEST_VMDK } from "../moving/stream-vmdk.ts";
import { type Outgoing, writeOva } from "../moving/write-ova.ts";
import { withProgress } from "../progress.ts";
import { readPart, saveThroughSnapshot } from "../saving.ts";
import type { Session } from "../session.ts";

/** The fields of the spec that an OVA holds, or that every VM has a default for. */
const COVERED =
  "state description cpus cpu memory firmware secureBoot tpm hyperV disks interfaces bootOrder lifecycle migration";

export async function run(session: Session, name: string, file: string | undefined): Promise<void> {
  const { client, namespace, clock } = session;
  const path = file ?? `${name}.ova`;
  const vm = await client.get(VirtualMachine, { namespace, name });
  for (const thing of leftOut(vm)) console.error(`${name}: dropped ${thing}`);
  const draft = `${path}.draft`;
  await saveThroughSnapshot(session, { kind: "vm", name }, path, async (snapshot, signal) => {
    if (snapshot.status.consistency === "Crash") {
      console.error(`${name}: its guest could not be frozen, so the disks are as after a power cut`);
    }
    await rm(draft, { force: true });
    await withProgress(name, (show) => writeOva(draft, describe(vm, snapshot, session, signal, show), clock.now()));
    await publish(draft, path);
  });
  console.log(`virtualmachine.skerry.dev/${name} saved as ${path}`);
}

function leftOut({ spec }: VirtualMachine): string[] {
  const fields = Object.keys(spec).filter((field) => !COVERED.split(" ").includes(field));
  const settings = [...spec.disks, ...spec.interfaces].flatMap(Object.keys);
  return [
    ...spec.disks.filter(({ type }) => type === "CDROM").map(({ name }) => `the CD drive ${name}`),
    ...(spec.firmware === "efi" ? ["UEFI variables"] : []),
    ...(spec.tpm ? ["the TPM's state, so have any recovery key at hand"] : []),
    ...(settings.includes("limits") ? ["the limits of disks and network cards"] : []),
    ...(settings.some((key) => /address$/i.test(key)) ? ["the IP addresses"] : []),
    ...fields.map((field) => `spec.${field}`),
  ];
}

function describe(
  vm: VirtualMachine,
  snapshot: Snapshot,
  session: Session,
  signal: AbortSignal,
  show: (news: string) => void,
): Outgoing {
  const { metadata, spec, status } = vm;
  const { description, cpus, cpu, firmware, secureBoot = false, tpm = false, hyperV = false } = spec;
  const boot = (device: string) => (spec.bootOrder ?? []).indexOf(device) + 1 || undefined;
  const disks = disksOf(vm).flatMap(({ name, type, bus, volume }) => {
    if (type === "CDROM") return [];
    const part = snapshot.status.volumes?.find((one) => one.name === volume);
    if (!part) throw new Error(`${metadata.name}: its guest does not have disk ${name} yet; restart or stop it first`);
    const capacityBytes = bytesOf(part.size);
    if (capacityBytes > LARGEST_VMDK) {
      const wayOut = `kubectl skerry download volume/${volume} FILE`;
      throw new Error(
        `${metadata.name}: disk ${name} is over the ${formatSize(LARGEST_VMDK)} that an OVA holds. Use: ${wayOut}`,
      );
    }
    const read = () => readPart(session, snapshot, part, signal, (news) => show(`disk ${name}: ${news}`));
    return [{ name, bus, capacityBytes, boot: boot(name), read }];
  });
  const cards = spec.interfaces.map(({ network, mac, model = "virtio" }, index) => {
    const assigned = status.interfaces?.[index];
    return {
      network,
      model,
      mac: mac ?? (assigned?.network === network ? assigned.mac : undefined),
      boot: boot(NETWORK_BOOT + network),
    };
  });
  const memoryBytes = bytesOf(spec.memory);
  return { name: metadata.name, description, cpus, cpu, memoryBytes, firmware, secureBoot, tpm, hyperV, disks, cards };
}
