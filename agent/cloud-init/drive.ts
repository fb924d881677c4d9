import { placesOf } from "../../resources/hardware.ts";
import type { Machine } from "../../resources/virtual-machine-instance.ts";
import type { Device } from "../domains/render.ts";

/** The first name and SCSI unit that no disk of a VM can have. */
const [TARGET, UNIT] = ["sdaa", 26];
const SATA_PORTS = 6;

/** On the root bus, where it takes no PCIe port and so moves no other device. */
const OWN_CONTROLLER = {
  "@type": "scsi",
  "@model": "virtio-scsi",
  address: { "@type": "pci", "@bus": 0, "@slot": "0x1c", "@function": 0 },
};

/** Kernels for clouds lack SATA, and Windows lacks virtio. The first disk shows which the guest has. */
const isOnSata = ({ disks }: Machine) => (disks.find(({ type }) => type === "Disk") ?? disks[0])?.bus === "sata";

function addressOf(machine: Machine): object {
  if (!isOnSata(machine)) return { "@controller": 0, "@unit": UNIT };
  const place = Math.max(...placesOf(machine.disks).filter((_, index) => machine.disks[index]?.bus === "sata")) + 1;
  return { "@controller": Math.floor(place / SATA_PORTS), "@unit": place % SATA_PORTS };
}

/** The drive with the NoCloud disk, if the machine has one. As a CD-ROM it takes none of the names that disks get. */
export function seedDrives(machine: Machine, file: string | undefined): Device[] {
  if (!machine.cloudInit || !file) return [];
  const disk = {
    "@type": "file",
    "@device": "cdrom",
    driver: { "@name": "qemu", "@type": "raw" },
    source: { "@file": file },
    target: { "@dev": TARGET, "@bus": isOnSata(machine) ? "sata" : "scsi" },
    serial: "cloud-init",
    readonly: {},
    address: { "@type": "drive", ...addressOf(machine) },
  };
  return [{ id: TARGET, kind: "cdrom", backing: file, element: { disk } }];
}

/** The controller for that drive, where the machine's own disks do not bring one. */
export const seedControllers = (machine: Machine): object[] =>
  machine.cloudInit && !isOnSata(machine) && !machine.disks.some(({ bus }) => bus === "scsi") ? [OWN_CONTROLLER] : [];
