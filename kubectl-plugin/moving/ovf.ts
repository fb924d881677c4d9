import { Mi } from "../../resources/values/size.ts";
import { disksOf, type Reading } from "./ovf-disks.ts";
import { Envelope, kindOf, sections, unitOf } from "./ovf-envelope.ts";
import { type Device, devicesIn, RESOURCE, settingOf, settingsOf } from "./ovf-hardware.ts";
import { CARD_MODELS, type CardModel, countOf, type SourceCard, type SourceMachine, sortedBy } from "./source.ts";
import type { Element } from "./xml.ts";

/** oVirt's `BiosType`, and its `ResourceSubType` of a network card. */
const OVIRT = { efi: ["2", "3"], secureBoot: "3" };
const OVIRT_MODELS: Record<string, string> = { 0: "virtio", 1: "rtl8139", 2: "e1000", 3: "virtio" };

const SECURE_BOOT = ["bootOptions.efiSecureBootEnabled", "uefi.secureBoot.enabled"];
const READ_SECTIONS = /^(VirtualHardware|OperatingSystem|Annotation|Disk|Network|DeploymentOption)Section$/;

/** The VMs of an OVF descriptor, in one of its configurations. */
export function readOvf(root: Element, configuration?: string): SourceMachine[] {
  const envelope = new Envelope(root, configuration);
  const used: Reading["used"] = new Set();
  const machines = envelope.systems().map(({ system, around }) => readSystem(envelope, [system, ...around], used));
  const [first] = machines;
  if (!first) throw new Error("it describes no VirtualSystem");

  const others = envelope.configurations.filter((one) => one !== envelope.configuration);
  if (others.length > 0) {
    first.dropped.push(
      `the configurations ${others.join(", ")}: this is ${envelope.configuration}; see --configuration`,
    );
  }
  const files = envelope.files.filter((file) => !used.has(file)).map((file) => file.get("@href"));
  if (files.length > 0) first.dropped.push(`the files that are no VM's disk: ${files.join(", ")}`);
  first.dropped.push(...unreadSections(root));
  return machines;
}

function unreadSections(parent: Element): string[] {
  return parent.children.flatMap((section) => {
    const kind = kindOf(section);
    if (!/Section$/.test(kind) || READ_SECTIONS.test(kind)) return [];
    const keys = section.all("Property").map((property) => property.get("@key"));
    return [`the ${kind}${keys.length > 0 ? `, whose properties the guest is not told: ${keys.join(", ")}` : ""}`];
  });
}

function readSystem(envelope: Envelope, scopes: [Element, ...Element[]], used: Reading["used"]): SourceMachine {
  const [system] = scopes;
  const [hardware, alternative] = sections(system, "VirtualHardwareSection");
  const name = system.get("Name") ?? system.get("@id") ?? "";
  if (!hardware) throw new Error(`${name} has no VirtualHardwareSection`);
  const devices = devicesIn(hardware, envelope);
  const reading: Reading = { envelope, devices, scopes, used, dropped: new Set(), obstacles: [] };
  const { dropped, obstacles } = reading;
  const [virtualBox] = system.all("Machine/Hardware");
  const isOn = (key: string) => /^(true|1)$/i.test(settingOf(hardware, key) ?? "");

  const efi =
    /efi/i.test(settingOf(hardware, "firmware") ?? virtualBox?.get("Firmware@type") ?? "") ||
    OVIRT.efi.includes(system.get("BiosType") ?? "");
  if (efi) dropped.add("UEFI variables: they begin afresh");
  const chip = devices.find((device) => /tpm/i.test(`${device.subtype} ${device.get("Type")}`));
  const tpm =
    Boolean(chip) || isOn("skerry.tpm") || (virtualBox?.get("TrustedPlatformModule@type") ?? "None") !== "None";
  if (chip) used.add(chip);
  if (tpm) dropped.add("the TPM's state: it begins afresh, so have any recovery key at hand");
  const [os] = sections(system, "OperatingSystemSection");
  const guest = [os?.get("@osType"), os?.get("OSType"), os?.get("Description")].join(" ");
  const arch = /arm-?64|aarch64|\barm-|ppc64|s390x/i.exec(guest)?.[0];
  if (arch) obstacles.push(`its system is ${guest.trim()}, and Skerry runs only x86 guests`);

  const machine = {
    name,
    description: sections(system, "AnnotationSection")[0]?.get("Annotation") ?? system.get("Description"),
    ...processorsOf(reading),
    memoryBytes: memoryOf(name, reading),
    firmware: efi ? ("efi" as const) : ("bios" as const),
    secureBoot: efi && (SECURE_BOOT.some(isOn) || system.get("BiosType") === OVIRT.secureBoot),
    tpm,
    hyperV: isOn("skerry.hyperV"),
    disks: disksOf(reading),
    cards: cardsOf(reading, virtualBox, /\bwin/i.test(guest)),
  };

  // oVirt gives its screens the type of a storage controller.
  const isController = (one: Device) =>
    one.is(RESOURCE.ide, RESOURCE.scsi, RESOURCE.otherStorage) && one.get("Type") !== "video";
  const rest = devices.filter((device) => !used.has(device) && !isController(device)).map(({ label }) => label);
  if (rest.length > 0) dropped.add(`the devices ${[...new Set(rest)].join(", ")}`);
  if (devices.some((device) => ["Reservation", "Limit"].some((key) => Number(device.get(key)) > 0))) {
    dropped.add("reservations and limits of CPU and memory");
  }
  const settings = [hardware, ...devices.flatMap(({ items }) => items)]
    .flatMap(settingsOf)
    .map((one) => one.get("@key") ?? "");
  const unread = [...new Set(settings)].filter(
    (key) => !["firmware", ...SECURE_BOOT].includes(key) && !key.startsWith("skerry."),
  );
  if (unread.length > 0) dropped.add(`the settings ${unread.join(", ")}`);
  if (virtualBox) dropped.add("VirtualBox's own settings, except the firmware, the TPM and the network cards");
  if (system.get("TemplateId")) dropped.add("oVirt's own settings, except the firmware");
  if (alternative) dropped.add("every VirtualHardwareSection but the first");
  return { ...machine, dropped: [...dropped, ...scopes.flatMap(unreadSections)], obstacles };
}

function take({ devices, used }: Reading, type: number): Device[] {
  const found = devices.filter((device) => device.is(type));
  for (const device of found) used.add(device);
  return found;
}

function processorsOf(reading: Reading): Pick<SourceMachine, "cpus" | "cpu"> {
  const processor = take(reading, RESOURCE.cpu).at(-1);
  const count = (key: string) => countOf(processor?.get(key), `the CPUs' ${key}`);
  const threads = count("threads_per_cpu") ?? Number(processor?.setting("skerry.threads") ?? 1);
  const [sockets, perSocket] = [count("num_of_sockets"), count("CoresPerSocket")];
  const cores = count("cpu_per_socket") ?? (perSocket && perSocket / threads);
  const cpus = sockets ? sockets * (cores ?? 1) * threads : (count("VirtualQuantity") ?? 1);
  const topology = cores && { sockets: cpus / cores / threads, cores, threads };
  const model = processor?.setting("skerry.model");
  const isOwn = topology && cores < cpus && Number.isInteger(topology.sockets) && Number.isInteger(cores);
  return { cpus, cpu: isOwn || model ? { ...(model && { model }), ...(isOwn && { topology }) } : undefined };
}

function memoryOf(name: string, reading: Reading): number {
  const memory = take(reading, RESOURCE.memory).at(-1);
  const amount = countOf(memory?.get("VirtualQuantity"), "the memory");
  if (!amount) throw new Error(`${name} has no item that gives its memory`);
  const unit = memory?.get("AllocationUnits");
  if (unit) return amount * unitOf(unit);
  if (amount >= 16 * Mi) return amount;
  reading.dropped.add(`a unit for the memory, which the descriptor lacks: ${amount} is taken as Mi`);
  return amount * Mi;
}

function cardsOf(reading: Reading, virtualBox: Element | undefined, isWindows: boolean): SourceCard[] {
  const listed = take(reading, RESOURCE.card);
  const isAddressed = listed.every((card) => /^\d+$/.test(card.get("AddressOnParent") ?? ""));
  const cards = isAddressed ? sortedBy(listed, (card) => [Number(card.get("AddressOnParent"))]) : listed;
  const enabled = virtualBox?.all("Network/Adapter").filter((adapter) => adapter.flag("@enabled")) ?? [];
  const adapters = sortedBy(enabled, (adapter) => [Number(adapter.get("@slot")) || 0]);
  return cards.map((card, index) => {
    const adapter = adapters[index];
    // VirtualBox writes E1000 for its virtio cards too.
    const said = card.setting("skerry.model") ?? (adapter?.get("@type") === "virtio" ? "virtio" : card.subtype);
    const was = OVIRT_MODELS[said] ?? said;
    // Every Linux has a driver for virtio, and Windows has those for Intel's cards.
    const nearest: CardModel =
      was.startsWith("vmxnet") && !isWindows ? "virtio" : was === "vmxnet3" ? "e1000e" : "e1000";
    const model = CARD_MODELS.find((one) => was.startsWith(one)) ?? nearest;
    if (was && !was.startsWith(model))
      reading.dropped.add(`the model ${was} of network card ${index + 1}: it is ${model}`);
    if (card.get("AutomaticAllocation") === "false" || card.get("Linked") === "false") {
      reading.dropped.add(`that network card ${index + 1} was disconnected: it is connected`);
    }
    const addresses = [card.get("MACAddress"), card.get("Address"), adapter?.get("@MACAddress")];
    const digits = addresses.map((one) => one?.replace(/[:.-]/g, "")).find((one) => /^[0-9a-f]{12}$/i.test(one ?? ""));
    const network = card.get("Connection") ?? "none";
    return {
      network,
      model,
      mac: digits?.replace(/..\B/g, "$&:"),
      boot: countOf(card.setting("skerry.boot"), "a boot order"),
    };
  });
}
