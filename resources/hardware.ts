import { choice, flag, formatted, group, integer, list, optional, text } from "./definition/fields.ts";

// The parts of a machine that a VirtualMachine declares and its instances carry on unchanged.

const count = (what: string) => integer(what, { minimum: 1, maximum: 255, default: 1 });

export const cpus = integer("Virtual CPUs.", { minimum: 1, maximum: 4096, default: 1 });

export const cpu = optional(
  group("How the CPUs look to the guest.", {
    model: optional(
      text(
        "host-model, host-passthrough, or a name from `virsh cpu-models x86_64`. " +
          "Left out: host-model with KVM, qemu64 under emulation.",
        { pattern: "^[A-Za-z0-9][-A-Za-z0-9_.]{0,62}$" },
      ),
    ),
    topology: optional(
      group("Its product must equal `cpus`. Left out: one socket with a core for each CPU.", {
        sockets: count("Sockets."),
        cores: count("Cores in each socket."),
        threads: count("Threads in each core."),
      }),
    ),
  }),
);

export const firmware = choice("What boots the guest. UEFI variables last as long as the VM.", ["bios", "efi"], {
  default: "bios",
});

export const secureBoot = optional(
  flag("The firmware starts only boot loaders that Microsoft has signed. It needs efi, and has variables of its own."),
);

export const tpm = optional(flag("Gives the guest a TPM 2.0, whose state lasts as long as the VM."));

export const hyperV = optional(
  flag("Shows the guest the Hyper-V interfaces that Windows runs faster with. Only a node with KVM has them."),
);

export const diskType = choice("Left out: Disk.", ["Disk", "CDROM"]);

export const diskBus = choice("Left out: virtio for a Disk, sata for a CDROM.", ["virtio", "scsi", "sata"]);

/** Each disk's number among those that are named like it: vda, vdb... on virtio, and sda, sdb... on the other buses. */
export function placesOf(disks: { bus: string; place?: number | undefined }[]): number[] {
  const taken = { virtio: new Set<number>(), other: new Set<number>() };
  const takenOn = (bus: string) => taken[bus === "virtio" ? bus : "other"];
  for (const { bus, place } of disks) if (place !== undefined) takenOn(bus).add(place);
  return disks.map(({ bus, place }) => {
    if (place !== undefined) return place;
    let free = 0;
    while (takenOn(bus).has(free)) free++;
    takenOn(bus).add(free);
    return free;
  });
}

export const NETWORK_BOOT = "network:";

export const bootOrder = list(
  `Names of disks, or ${NETWORK_BOOT}NAME to boot by PXE, in the order to try them. Left out: the disks as listed.`,
  text("A device."),
  { uniqueItems: true, minItems: 1, maxItems: 40 },
);

export const description = optional(formatted("prose", "Free text, also shown by `virsh desc`.", { maxLength: 4096 }));
