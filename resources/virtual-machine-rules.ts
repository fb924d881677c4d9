import { forbidden, invalid, type Problem } from "./definition/kind.ts";
import { type DiskLimits, limitProblems } from "./disk-limits.ts";
import { NETWORK_BOOT } from "./hardware.ts";
import { bytesOf, Gi, Mi } from "./values/size.ts";
import { shrinkProblems } from "./volume.ts";

// These shapes name only what the rules read. The definition calls the rules, so they cannot take its type.
interface Disk {
  name: string;
  image?: string;
  size?: string;
  pool?: string;
  volume?: string;
  type?: string;
  bus?: string;
  limits?: DiskLimits;
}

interface Spec {
  cpus: number;
  cpu?: { topology?: { sockets: number; cores: number; threads: number } };
  memory: string;
  firmware?: string;
  secureBoot?: boolean;
  disks: Disk[];
  interfaces: {
    network: string;
    mac?: string;
    address?: string;
    ipv6Address?: string;
    limits?: { bandwidth: string };
  }[];
  bootOrder?: string[];
}

const LEAST_MEMORY = 16 * Mi;

export function specProblems(spec: Spec): Problem[] {
  const { cpus, cpu, memory, disks, interfaces, bootOrder = [] } = spec;
  const problems = disks.flatMap((disk, index) => [
    ...diskProblems(disk, `spec.disks[${index}]`),
    ...limitProblems(`spec.disks[${index}].limits`, disk.limits),
  ]);
  if (bytesOf(memory) < LEAST_MEMORY) problems.push(invalid("spec.memory", "must be at least 16Mi"));
  if (spec.secureBoot && spec.firmware !== "efi") {
    problems.push(invalid("spec.secureBoot", "needs UEFI; set spec.firmware to efi"));
  }

  for (const [index, { limits }] of interfaces.entries()) {
    const bytes = bytesOf(limits?.bandwidth ?? "1Mi");
    if (bytes > 0 && bytes <= 16 * Gi) continue;
    const field = `spec.interfaces[${index}].limits.bandwidth`;
    problems.push(invalid(field, "must be from 1Mi to 16Gi; leave limits out for none"));
  }

  const product = cpu?.topology && cpu.topology.sockets * cpu.topology.cores * cpu.topology.threads;
  if (product && product !== cpus) {
    problems.push(invalid("spec.cpu.topology", `makes ${product} CPUs, but spec.cpus is ${cpus}; make them agree`));
  }

  const devices = [...disks.map(({ name }) => name), ...interfaces.map(({ network }) => NETWORK_BOOT + network)];
  for (const [index, device] of bootOrder.entries()) {
    if (devices.includes(device)) continue;
    problems.push(invalid(`spec.bootOrder[${index}]`, `must name a device of this VM: ${devices.join(", ")}`));
  }

  return [
    ...problems,
    ...repeats(
      "spec.disks",
      "volume",
      disks.map(({ volume }) => volume),
    ),
    ...repeats(
      "spec.interfaces",
      "mac",
      interfaces.map(({ mac }) => mac?.toLowerCase()),
    ),
    ...(["address", "ipv6Address"] as const).flatMap((field) =>
      repeats(
        "spec.interfaces",
        field,
        interfaces.map((card) => card[field] && `${card.network} ${card[field]}`),
      ),
    ),
  ];
}

function diskProblems(disk: Disk, path: string): Problem[] {
  const given = (...fields: (keyof Disk)[]) => fields.filter((field) => disk[field] !== undefined);
  if (disk.type === "CDROM" && disk.bus === "virtio") return [invalid(`${path}.bus`, "a CDROM takes sata or scsi")];
  if (disk.volume) {
    return given("image", "size", "pool", "limits").map((field) =>
      forbidden(`${path}.${field}`, "cannot be given together with volume; set it on the Volume"),
    );
  }
  if (disk.type === "CDROM" && disk.limits) return [forbidden(`${path}.limits`, "a CDROM has none")];
  if (disk.type === "CDROM") return disk.size ? [forbidden(`${path}.size`, "a CDROM has its image's size")] : [];
  if (disk.size) return bytesOf(disk.size) > 0 ? [] : [invalid(`${path}.size`, "must be at least 1Mi")];
  return disk.image ? [] : [invalid(path, "needs an image, a size or a volume")];
}

function repeats(list: string, field: string, values: (string | undefined)[]): Problem[] {
  return values.flatMap((value, index) =>
    value !== undefined && values.indexOf(value) < index
      ? [invalid(`${list}[${index}].${field}`, `is the same as that of ${list}[${values.indexOf(value)}]`)]
      : [],
  );
}

/** Whether this is an inline disk that a guest can write to. */
export const holdsOwnData = (disk: Disk): boolean => !disk.volume && disk.type !== "CDROM";

/** Refuses the edits that an inline disk could follow only by losing its data, once that disk has been `made`. */
export function changeProblems(next: Disk[], previous: Disk[], made: { name: string }[] = []): Problem[] {
  return next.flatMap((disk, index) => {
    const old = previous.find(({ name }) => name === disk.name);
    if (!old || !holdsOwnData(old) || !holdsOwnData(disk) || !made.some(({ name }) => name === disk.name)) return [];
    const path = `spec.disks[${index}]`;
    const fixed = `cannot change: disk ${disk.name} exists and may hold data. For a fresh disk, give it a new name`;
    return [
      ...(disk.image === old.image ? [] : [forbidden(`${path}.image`, fixed)]),
      ...shrinkProblems(`${path}.size`, disk.size, old.size),
    ];
  });
}

export function templateProblems(next: string[] | undefined, previous: string[] | undefined): Problem[] {
  if (!next || `${next}` === `${previous}`) return [];
  const why = "Templates are read when a VM is created, so the list can only be removed; set the fields themselves";
  return [forbidden("spec.templates", why)];
}
