import { create } from "xmlbuilder2";
import { NETWORK_BOOT, placesOf } from "../../resources/hardware.ts";
import { bytesOf, Mi } from "../../resources/values/size.ts";
import type { Machine, VirtualMachineInstance } from "../../resources/virtual-machine-instance.ts";
import { seedControllers, seedDrives } from "../cloud-init/drive.ts";
import type { Virtualization } from "../libvirt/capabilities.ts";
import type { Throttle } from "../libvirt/libvirt.ts";
import { sandboxCards, sandboxChannels } from "../sandboxes/vm/devices.ts";
import { SECURE_BOOT, UEFI } from "../storage/firmware.ts";
import { tpmSocket } from "../tpm/socket.ts";
import { backingOf, renderCard } from "./cards.ts";
import { HYPER_V, HYPER_V_CLOCK } from "./enlightenments.ts";
import { type CephLink, isRbd, rbdSource } from "./rbd-source.ts";

/** Marks a domain as Skerry's, and names the instance that it was defined for. */
export const MARK = { element: "skerry:instance", namespace: "https://skerry.dev/domain/v1" };

/** Each virtio disk or card that is plugged in takes a PCIe port, and ports can be added only before the start. */
const SPARE_PORTS = 4;

/** On the root bus, where it takes no port and moves no disk or card from the address that a guest knows it by. */
const USB_SLOT = { "@type": "pci", "@domain": 0, "@bus": 0, "@slot": "0x1d", "@function": 0 };

/** What a domain needs from its node. */
export interface Setting {
  virtualization: Virtualization;
  logFile: string;
  /** cloud-init's disk. */
  seedFile?: string;
  /** The file or RBD image of each of its Volumes. */
  paths: Map<string, string>;
  ceph?: CephLink | undefined;
}

/** A disk or network card. `id` tells it from the others, and `backing` is the file, RBD image or bridge behind it. */
export interface Device {
  id: string;
  kind: "disk" | "cdrom" | "interface";
  backing: string | undefined;
  throttle?: Throttle;
  /** Its number in the boot order. */
  boot?: string | undefined;
  /** In xmlbuilder2's object form. */
  element: Record<string, object>;
}

/** The builder decodes entities as it reads, and as it writes it lets whatever looks like one through. */
const escaped = (_key: string, value: unknown) =>
  typeof value === "string" ? value.replaceAll("&", "&amp;amp;") : value;

export const toXml = (element: object): string =>
  create(JSON.parse(JSON.stringify(element, escaped))).end({ headless: true, wellFormed: true });

/** XML knows one kind of line end, so no other would be read back as it was written. */
export const descriptionOf = ({ spec }: VirtualMachineInstance): string =>
  spec.description?.replace(/\r\n?/g, "\n") ?? "";

export const domainName = ({ metadata, spec }: VirtualMachineInstance): string =>
  `${metadata.namespace}_${spec.virtualMachine.name}`;

export function renderDomain(instance: VirtualMachineInstance, setting: Setting): string {
  const { virtualization, logFile, paths, ceph } = setting;
  const { metadata, spec } = instance;
  const { machine } = spec;
  const devices = devicesOf(instance, setting);
  const all = (name: string) => devices.flatMap(({ element }) => element[name] ?? []);
  const variables = machine.firmwareVolume && paths.get(machine.firmwareVolume);
  const nvram = variables && isRbd(variables) ? { "@type": "network", source: rbdSource(variables, ceph) } : variables;
  const loader = machine.secureBoot ? { "@secure": "yes", "#": SECURE_BOOT.code } : { "#": UEFI.code };
  // They are interfaces of KVM, and an emulated guest does not start with them.
  const hyperV = machine.hyperV && virtualization === "KVM";
  // The others are the guest agent's channel, the random number generator and the SCSI controller.
  const ports =
    machine.interfaces.length + machine.disks.filter(({ bus }) => bus === "virtio").length + 3 + SPARE_PORTS;
  return toXml({
    domain: {
      "@type": virtualization === "KVM" ? "kvm" : "qemu",
      name: domainName(instance),
      uuid: spec.uuid,
      description: descriptionOf(instance) || undefined,
      metadata: { [MARK.element]: { "@xmlns:skerry": MARK.namespace, "@name": metadata.name, "@uid": metadata.uid } },
      memory: { "@unit": "MiB", "#": bytesOf(machine.memory) / Mi },
      vcpu: machine.cpus,
      cpu: cpuOf(machine, virtualization),
      os: {
        type: { "@arch": "x86_64", "@machine": "q35", "#": "hvm" },
        ...(variables && { loader: { "@readonly": "yes", "@type": "pflash", ...loader }, nvram }),
      },
      features: {
        acpi: {},
        apic: {},
        ...(machine.secureBoot && { smm: { "@state": "on" } }),
        ...(hyperV && { hyperv: HYPER_V }),
      },
      clock: { "@offset": "utc", ...(hyperV && { timer: HYPER_V_CLOCK }) },
      // The controller decides what follows a power-off or a crash, so libvirt only ends the run and says why.
      on_poweroff: "destroy",
      on_reboot: "restart",
      on_crash: "destroy",
      pm: { "suspend-to-mem": { "@enabled": "no" }, "suspend-to-disk": { "@enabled": "no" } },
      devices: {
        disk: all("disk"),
        interface: all("interface"),
        controller: [
          { "@type": "usb", "@model": "qemu-xhci", "@ports": 1, address: USB_SLOT },
          { "@type": "pci", "@index": 0, "@model": "pcie-root" },
          ...Array.from({ length: ports }, (_, at) => ({
            "@type": "pci",
            "@index": at + 1,
            "@model": "pcie-root-port",
          })),
          ...(machine.disks.some(({ bus }) => bus === "scsi") ? [{ "@type": "scsi", "@model": "virtio-scsi" }] : []),
          ...seedControllers(machine),
        ],
        serial: { "@type": "pty", log: { "@file": logFile, "@append": "on" } },
        channel: [
          { "@type": "unix", target: { "@type": "virtio", "@name": "org.qemu.guest_agent.0" } },
          ...sandboxChannels(instance),
        ],
        // Some boot loaders, that of Debian's cloud images among them, reboot for ever without a screen.
        video: { model: { "@type": "vga" } },
        graphics: { "@type": "vnc", listen: { "@type": "socket" } },
        // Unlike the mouse that q35 comes with, it keeps the pointer under the viewer's. No guest needs a driver for it.
        input: { "@type": "tablet", "@bus": "usb" },
        rng: { "@model": "virtio", backend: { "@model": "random", "#": "/dev/urandom" } },
        tpm: machine.tpmVolume && {
          "@model": "tpm-crb",
          backend: {
            "@type": "external",
            source: { "@type": "unix", "@mode": "connect", "@path": tpmSocket(metadata.uid) },
          },
        },
        panic: { "@model": "isa" },
        memballoon: { "@model": "none" },
      },
    },
  });
}

function cpuOf({ cpu, cpus }: Machine, virtualization: Virtualization): object {
  const { sockets, cores, threads } = cpu?.topology ?? { sockets: 1, cores: cpus, threads: 1 };
  const topology = { "@sockets": sockets, "@cores": cores, "@threads": threads };
  const model = cpu?.model ?? (virtualization === "KVM" ? "host-model" : "qemu64");
  // Emulation has no host CPU to pass through; the nearest thing is all that QEMU can do.
  if (model === "host-passthrough") return { "@mode": virtualization === "KVM" ? model : "maximum", topology };
  if (model === "host-model") return { "@mode": model, topology };
  return { "@mode": "custom", "@check": "none", model: { "@fallback": "forbid", "#": model }, topology };
}

/** The names that libvirt knows a machine's disks by, such as vda. */
export const targetsOf = ({ disks }: Machine): string[] =>
  placesOf(disks).map(
    (place, index) => (disks[index]?.bus === "virtio" ? "vd" : "sd") + String.fromCharCode("a".charCodeAt(0) + place),
  );

export function devicesOf(instance: VirtualMachineInstance, { paths, ceph, seedFile }: Setting): Device[] {
  const { machine, attachments = [] } = instance.spec;
  const order = machine.bootOrder ?? machine.disks.map(({ name }) => name);
  const boot = (device: string) => order.includes(device) && { boot: { "@order": order.indexOf(device) + 1 } };
  const [places, targets] = [placesOf(machine.disks), targetsOf(machine)];

  const disks = machine.disks.flatMap(({ name, volume, type, bus, leaving }, index): Device[] => {
    if (leaving) return [];
    const id = targets[index] ?? "";
    const kind = type === "CDROM" ? "cdrom" : "disk";
    const backing = volume && paths.get(volume);
    const limits = kind === "disk" ? attachments.find((one) => one.volume === volume)?.limits : undefined;
    const throttle = { iops: limits?.iops ?? 0, bytes: bytesOf(limits?.bandwidth ?? "0Mi") };
    const inCeph = backing && isRbd(backing);
    // With no cache on the node, what a guest has written is what another node reads.
    const format = inCeph ? { "@type": "raw", ...(kind === "disk" && { "@cache": "none" }) } : { "@type": "qcow2" };
    const disk = {
      "@type": inCeph ? "network" : "file",
      "@device": kind,
      driver: { "@name": "qemu", ...format, ...(kind === "disk" && { "@discard": "unmap" }) },
      source: inCeph ? rbdSource(backing, ceph) : backing && { "@file": backing },
      target: { "@dev": id, "@bus": bus },
      serial: name.slice(0, 20),
      ...(limits && { iotune: { total_iops_sec: throttle.iops, total_bytes_sec: throttle.bytes } }),
      ...(kind === "cdrom" && { readonly: {} }),
      // Left to itself, libvirt puts the eighth SCSI disk on a second controller of another model.
      ...(bus === "scsi" && { address: { "@type": "drive", "@controller": 0, "@unit": places[index] } }),
      ...boot(name),
    };
    return [{ id, kind, backing, throttle, boot: disk.boot && `${disk.boot["@order"]}`, element: { disk } }];
  });

  const staying = machine.interfaces.filter(({ leaving }) => !leaving);
  const cards = staying.map((card): Device => {
    const first = staying.find(({ network }) => network === card.network) === card;
    const booting = first && boot(NETWORK_BOOT + card.network);
    // Without its ROM a card is not tried for booting, which would hold up a guest with no bootable disk.
    const element = { interface: { ...renderCard(instance, card), ...(booting || { rom: { "@enabled": "no" } }) } };
    const order = booting ? `${booting.boot["@order"]}` : undefined;
    return { id: card.mac, kind: "interface", backing: backingOf(card), boot: order, element };
  });
  return [...disks, ...seedDrives(machine, seedFile), ...cards, ...sandboxCards(instance)];
}
