// Reads libvirt's domain XML, as https://libvirt.org/formatdomain.html describes it.
import {
  BUSES,
  CARD_MODELS,
  countOf,
  type SourceCard,
  type SourceDisk,
  type SourceFile,
  type SourceMachine,
  sortedBy,
} from "./source.ts";
import type { Element } from "./xml.ts";

/** By parent, the elements that are carried over, that every VM here has its own of, or that only tell of a past run. */
const COVERED = {
  domain:
    "name title description memory currentMemory vcpu os features cpu clock devices pm resource on_poweroff on_reboot on_crash",
  os: "type loader nvram firmware boot",
  features: "acpi apic pae smm hyperv",
  cpu: "model topology",
  devices: "emulator disk interface controller console panic rng tpm",
  disk: "driver source target address alias boot backingStore auth encryption",
  interface: "mac source model target address alias boot driver rom",
};

function leftOut(parent: Element | undefined, kind: keyof typeof COVERED): string[] {
  const covered = COVERED[kind].split(" ");
  const isCovered = (one: Element) =>
    one.is(...covered) ||
    (one.is("channel") && one.get("target@name") === "org.qemu.guest_agent.0") ||
    (one.is("serial") && kind === "devices" && (one.get("target@port") ?? "0") === "0") ||
    (one.is("input") && one.get("@bus") === "ps2") ||
    (one.is("memballoon") && one.get("@model") === "none");
  return [...new Set(parent?.children.filter((one) => !isCovered(one)).map(({ name }) => `<${name}>`))];
}

export function readDomain(domain: Element): SourceMachine {
  const [dropped, obstacles]: [string[], string[]] = [[], []];
  const arch = domain.get("os/type@arch") ?? "x86_64";
  if (!/^(x86_64|i686)$/.test(arch)) obstacles.push(`it is for ${arch}, and Skerry runs only x86 guests`);
  if ((domain.get("os/type") ?? "hvm") !== "hvm") {
    obstacles.push("it is a container or a paravirtual guest, with no firmware to boot it");
  }

  const [memory] = domain.all("memory");
  const cells = domain.all("cpu/numa/cell").map((cell) => bytesIn(cell.get("@memory"), cell.get("@unit")));
  const memoryBytes = memory ? bytesIn(memory.text, memory.get("@unit")) : cells.reduce((a, b) => a + b, 0);
  if (!memoryBytes) throw new Error("the domain has no <memory>");
  const ballooned = domain.get("currentMemory");
  if (ballooned && bytesIn(ballooned, domain.get("currentMemory@unit")) < memoryBytes) {
    dropped.push("<currentMemory>: the guest has all of <memory>");
  }

  const loader = domain.get("os/loader") ?? "";
  const efi =
    domain.get("os@firmware") === "efi" || domain.get("os/loader@type") === "pflash" || /ovmf|efi|edk2/i.test(loader);
  if (efi) dropped.push("UEFI variables: they begin afresh");
  const tpm = domain.all("devices/tpm").length > 0;
  if (tpm) dropped.push("the TPM's state: it begins afresh, so have any recovery key at hand");
  const offset = domain.get("clock@offset") ?? "utc";
  if (offset !== "utc") dropped.push(`the clock's offset "${offset}": it is UTC`);
  for (const [event, ours] of [
    ["on_poweroff", "destroy"],
    ["on_reboot", "restart"],
    ["on_crash", "restart"],
  ] as const) {
    const action = domain.get(event) ?? ours;
    if (action !== ours) dropped.push(`<${event}> ${action}: see spec.lifecycle`);
  }

  const machine = {
    name: domain.get("name") ?? "",
    description: domain.get("description") ?? domain.get("title"),
    ...processorsOf(domain, dropped),
    memoryBytes,
    firmware: efi ? ("efi" as const) : ("bios" as const),
    secureBoot: efi && enforcesSecureBoot(domain),
    tpm,
    hyperV: domain.all("features/hyperv").length > 0,
    disks: disksOf(domain, dropped, obstacles),
    cards: domain.all("devices/interface").map((card, index) => cardOf(card, index, dropped)),
  };
  const order = domain.all("os/boot").map((boot) => boot.get("@dev"));
  const [disk, card] = [machine.disks[0], machine.cards[0]];
  if (card && order.includes("network")) {
    card.boot = order.indexOf("network");
    if (disk && order.includes("hd")) disk.boot = order.indexOf("hd");
  }
  for (const kind of ["domain", "os", "features", "cpu", "devices"] as const) {
    const names = leftOut(kind === "domain" ? domain : domain.all(kind)[0], kind);
    if (names.length > 0) dropped.push(`of <${kind}>: ${names.join(", ")}`);
  }
  return { ...machine, dropped, obstacles };
}

/** KB is 1000 bytes, and both k and KiB are 1024. */
function bytesIn(amount: string | undefined, unit = "KiB"): number {
  const [known, prefix = "", suffix] = /^(?:b|bytes?|([kmgtpe])(ib|b)?)$/.exec(unit.toLowerCase()) ?? [];
  if (!known) throw new Error(`the unit of memory "${unit}" is none of libvirt's`);
  return (
    (countOf(amount, "the memory") ?? 0) * (suffix === "b" ? 1000 : 1024) ** (prefix ? "kmgtpe".indexOf(prefix) + 1 : 0)
  );
}

function processorsOf(domain: Element, dropped: string[]): Pick<SourceMachine, "cpus" | "cpu"> {
  const each = (what: string) => countOf(domain.get(`cpu/topology@${what}`), `the number of ${what}`) ?? 1;
  const topology = {
    sockets: each("sockets") * each("dies") * each("clusters"),
    cores: each("cores"),
    threads: each("threads"),
  };
  const product = topology.sockets * topology.cores * topology.threads;
  const most = countOf(domain.get("vcpu"), "<vcpu>") ?? product;
  const cpus = countOf(domain.get("vcpu@current"), "the current number of CPUs") ?? most;
  if (cpus < most) dropped.push(`room to plug in CPUs up to ${most}`);
  if (domain.get("vcpu@cpuset")) dropped.push("the pinning of CPUs");
  const model = domain.get("cpu/model");
  // What `virsh dumpxml` shows of a running host-model is the old host's model, which a new one may lack.
  if (model) dropped.push(`the CPU model ${model}: it is the node's; see spec.cpu.model`);
  const cpu = {
    ...(domain.get("cpu@mode") === "host-passthrough" && { model: "host-passthrough" }),
    ...(cpus > 1 && product === cpus && { topology }),
  };
  return { cpus, cpu: Object.keys(cpu).length > 0 ? cpu : undefined };
}

/** `secure` says only that the firmware could. It checks signatures where keys are enrolled, which their template tells. */
function enforcesSecureBoot(domain: Element): boolean {
  const feature = (name: string) =>
    domain
      .all("os/firmware/feature")
      .find((one) => one.get("@name") === name)
      ?.flag("@enabled");
  const capable = feature("secure-boot") ?? domain.flag("os/loader@secure") ?? feature("enrolled-keys") ?? false;
  const template = domain.get("os/nvram@template");
  return capable && (feature("enrolled-keys") ?? (!template || /secboot|[.-]ms[.-]/i.test(template)));
}

function disksOf(domain: Element, dropped: string[], obstacles: string[]): SourceDisk[] {
  const all = domain.all("devices/disk").flatMap((disk, index) => {
    const name = disk.get("target@dev") ?? `disk${index}`;
    const [device = "disk", file] = [disk.get("@device"), fileOf(disk)];
    if (device === "cdrom" || device === "floppy" || !file) {
      dropped.push(`the ${device} drive ${name}${file ? ` with ${file.name}` : ", which is empty"}`);
      return [];
    }
    if (disk.all("encryption").length + disk.all("source/encryption").length > 0) {
      file.elsewhere = "is encrypted. Decrypt it to a file with qemu-img convert";
    }
    if (disk.all("source/slices").length > 0) obstacles.push(`disk ${name} is a slice of a file; copy that out first`);
    const was = disk.get("target@bus") ?? { vd: "virtio", sd: "scsi", xv: "xen" }[name.slice(0, 2)] ?? "ide";
    const bus = BUSES.find((one) => one === was) ?? "sata";
    if (bus !== was) dropped.push(`the ${was} bus of disk ${name}: it is on ${bus}`);
    const settings = leftOut(disk, "disk");
    if (settings.length > 0) dropped.push(`of disk ${name}: ${settings.join(", ")}`);
    return [{ was, disk: { name, bus, file, boot: countOf(disk.get("boot@order"), "a boot order") } }];
  });
  const onScsi = domain.all("devices/controller").filter((one) => one.get("@type") === "scsi");
  if (all.some(({ was }) => was === "scsi") && !onScsi.some((one) => one.get("@model")?.startsWith("virtio"))) {
    dropped.push("the SCSI controller's model: it is virtio-scsi. For a guest without that driver, add --bus sata");
  }
  // As libvirt does it: the buses as they first appear, and on each vda before vdb, and vdz before vdaa.
  const key = ({ was, disk }: (typeof all)[number]) => [
    all.findIndex((other) => other.was === was),
    Number.parseInt(disk.name.replace(/^(xv|.)d/, ""), 36) || 0,
  ];
  return sortedBy(all, key).map(({ disk }) => disk);
}

function fileOf(disk: Element): SourceFile | undefined {
  const raw = (disk.get("driver@type") ?? "raw") === "raw";
  const path = disk.get("source@file") ?? disk.get("source@dev");
  if (path) return { name: path, raw };
  const [protocol, pool, volume] = ["protocol", "pool", "volume"].map((key) => disk.get(`source@${key}`));
  if (volume) return { name: volume, raw, elsewhere: `is in the pool ${pool}. Find it with virsh vol-path` };
  const type = protocol ?? disk.get("@type") ?? "file";
  if (type === "file" || type === "block") return undefined;
  const name = disk.get("source@name") ?? disk.get("source@dir") ?? type;
  return { name, raw, elsewhere: `is reached by ${type}. Copy it to a file with qemu-img convert` };
}

function cardOf(card: Element, index: number, dropped: string[]): SourceCard {
  const type = card.get("@type") ?? "network";
  const network = ["network", "bridge", "dev"].map((key) => card.get(`source@${key}`)).find(Boolean) ?? type;
  const was = card.get("model@type")?.toLowerCase() ?? (type === "hostdev" ? type : "rtl8139");
  const model = CARD_MODELS.find((one) => was.startsWith(one)) ?? (type === "hostdev" ? "virtio" : "e1000");
  if (!was.startsWith(model)) dropped.push(`the model ${was} of network card ${index + 1}: it is ${model}`);
  const settings = leftOut(card, "interface");
  if (settings.length > 0) dropped.push(`of network card ${index + 1}: ${settings.join(", ")}`);
  return { network, model, mac: card.get("mac@address"), boot: countOf(card.get("boot@order"), "a boot order") };
}
