import { stat } from "node:fs/promises";
import { isAbsolute } from "node:path";
import { formats } from "../../resources/definition/formats.ts";
import type { Kind, Manifest } from "../../resources/definition/kind.ts";
import { validate } from "../../resources/definition/validation.ts";
import { NETWORK_BOOT } from "../../resources/hardware.ts";
import { digest } from "../../resources/inline-volumes.ts";
import { DEFAULT_NETWORK } from "../../resources/network.ts";
import { formatSize, Mi } from "../../resources/values/size.ts";
import { VirtualMachine } from "../../resources/virtual-machine.ts";
import { Volume } from "../../resources/volume.ts";
import { messageOf } from "../../runtime/errors.ts";
import { sizeOf, wholeFile } from "../../runtime/extents.ts";
import { unlessMissing } from "../../runtime/files.ts";
import { measureImage } from "../measure-image.ts";
import type { Member, Package } from "./package.ts";
import type { Bus, CardModel, SourceDisk, SourceMachine } from "./source.ts";

/** On a VM, its name in the file that it was imported from, and on a Volume that of its disk's file. */
const SOURCE = "skerry.dev/imported-from";
/** What the import left out, one thing a line. */
const DROPPED = "skerry.dev/import-dropped";

const MOST_CARDS = 8;

export interface Choices {
  namespace?: string | undefined;
  name?: string | undefined;
  /** The one VM to take of several. */
  vm?: string | undefined;
  /** SOURCE=NETWORK, or NETWORK for all the others. */
  network?: string[] | undefined;
  /** DISK=FILE. */
  disk?: string[] | undefined;
  pool?: string | undefined;
  node?: string | undefined;
  bus?: Bus | undefined;
  cardModel?: CardModel | undefined;
  newMacs?: boolean | undefined;
  stopped?: boolean | undefined;
}

type Named<T extends VirtualMachine | Volume> = Manifest<T> & {
  metadata: { name: string; annotations: Record<string, string> };
  spec: object;
};

export interface PlannedVolume {
  manifest: Named<Volume>;
  /** None for an empty disk. */
  parts: Member[];
  raw: boolean;
  /** Changes with its file. */
  fingerprint: string;
}

/** What one VM of a package becomes. */
export interface ImportPlan {
  vm: Named<VirtualMachine>;
  volumes: PlannedVolume[];
  /** Changes with the descriptor and any disk's file. */
  fingerprint: string;
  dropped: string[];
  notes: string[];
  obstacles: string[];
}

/** The nearest name that Kubernetes takes. */
const labelOf = (name: string) =>
  name
    .normalize("NFKD")
    .replace(/\p{M}/gu, "")
    .toLowerCase()
    .replace(/[^a-z0-9]+/g, "-")
    .slice(0, 60)
    .replace(/^-|-$/g, "");

function distinct(names: string[], fallback: string): string[] {
  const taken = new Set<string>();
  return names.map((name) => {
    const wanted = formats.label(name) ? labelOf(name) || fallback : name;
    let label = wanted;
    for (let count = 2; taken.has(label); count++) label = `${wanted.slice(0, 60)}-${count}`;
    taken.add(label);
    return label;
  });
}

/** Source names may hold an equals sign, and so may paths, but neither a Network's name nor a disk's does. */
function pairs(flags: string[] = [], find: "indexOf" | "lastIndexOf"): Map<string, string> {
  return new Map(flags.map((flag) => [flag.slice(0, Math.max(flag[find]("="), 0)), flag.slice(flag[find]("=") + 1)]));
}

export async function planImport(source: Package, choices: Choices): Promise<ImportPlan[]> {
  const names = distinct(
    source.machines.map(({ name }) => name),
    "imported",
  );
  const chosen = source.machines
    .map((machine, index) => ({ machine, name: names[index] ?? "" }))
    .filter(({ machine, name }) => [undefined, name, machine.name].includes(choices.vm));
  if (chosen.length === 0) throw new Error(`it has no VM ${choices.vm}; it has ${names.join(", ")}`);
  if (chosen.length > 1 && (choices.name || choices.disk)) {
    throw new Error(`it has several VMs, so --name and --disk need --vm with one of: ${names.join(", ")}`);
  }
  const known = (flag: string, given: string[], offered: string[]) => {
    const stranger = given.find((one) => !offered.includes(one));
    if (stranger === undefined) return;
    throw new Error(
      `--${flag} names "${stranger}", but it has ${offered.map((one) => `"${one}"`).join(", ") || "none"}`,
    );
  };
  const [networks, files] = [pairs(choices.network, "lastIndexOf"), pairs(choices.disk, "indexOf")];
  const sources = source.machines.flatMap(({ cards }) => cards.map(({ network }) => network));
  known("network", [...networks.keys()].filter(Boolean), [...new Set(sources)]);

  const plans = [];
  for (const { machine, name } of chosen) {
    const diskNames = distinct(
      machine.disks.map((disk) => disk.name),
      "disk",
    );
    known("disk", [...files.keys()], diskNames);
    const disks = machine.disks.map((disk, index) => ({ ...disk, name: diskNames[index] ?? "" }));
    plans.push(
      await planMachine({ ...machine, disks }, source, { ...choices, name: choices.name ?? name, networks, files }),
    );
  }
  return plans;
}

type Settled = Choices & { name: string; networks: Map<string, string>; files: Map<string, string> };
type Remarks = Pick<ImportPlan, "notes" | "obstacles">;

async function planMachine(machine: SourceMachine, source: Package, choices: Settled): Promise<ImportPlan> {
  const { name, namespace, networks } = choices;
  const { cpus, cpu, firmware, secureBoot, tpm, hyperV } = machine;
  const [dropped, notes, obstacles] = [[...machine.dropped], [...source.notes], [...machine.obstacles]];
  const volumes = [];
  for (const disk of machine.disks) volumes.push(await planVolume(disk, source, choices, { notes, obstacles }));

  if (machine.cards.length > MOST_CARDS) dropped.push(`the network cards after the first ${MOST_CARDS}`);
  const cards = machine.cards.slice(0, MOST_CARDS).map((card, index) => {
    const network = networks.get(card.network) ?? networks.get("");
    const hint = `network "${card.network}" becomes Network ${DEFAULT_NETWORK}; choose another with --network`;
    if (!network && card.network !== DEFAULT_NETWORK && !notes.includes(hint)) notes.push(hint);
    const mac = choices.newMacs ? undefined : card.mac?.toLowerCase();
    const isUsable =
      mac && !formats.mac(mac) && machine.cards.findIndex((one) => one.mac?.toLowerCase() === mac) === index;
    if (mac && !isUsable) dropped.push(`the MAC address ${mac}, which is multicast, reserved or used twice`);
    return {
      ...card,
      network: network ?? DEFAULT_NETWORK,
      model: choices.cardModel ?? card.model,
      mac: isUsable ? mac : undefined,
    };
  });
  const description = machine.description
    ?.replace(/[^\P{Cc}\t\n]|[\uFFFE\uFFFF]/gu, "")
    .slice(0, 4096)
    .replace(/\p{Cs}/gu, "");
  const bootOrder = bootOrderOf(machine.disks, cards);

  const vm: ImportPlan["vm"] = {
    apiVersion: VirtualMachine.apiVersion,
    kind: VirtualMachine.kind,
    metadata: {
      name,
      namespace,
      annotations: {
        [SOURCE]: machine.name,
        ...(dropped.length > 0 && { [DROPPED]: dropped.join("\n").slice(0, 2 ** 16) }),
      },
    },
    spec: {
      ...(choices.stopped && { state: "Stopped" }),
      ...(description && { description }),
      cpus,
      ...(cpu && { cpu }),
      memory: formatSize(machine.memoryBytes),
      firmware,
      ...(secureBoot && { secureBoot }),
      ...(tpm && { tpm }),
      ...(hyperV && { hyperV }),
      disks: machine.disks.map(({ name: disk, bus, cdrom }) => ({
        name: disk,
        volume: `${name}-${disk}`,
        ...(cdrom ? { type: "CDROM", bus } : { bus: choices.bus ?? bus }),
      })),
      interfaces: cards.map(({ network, mac, model }) => ({ network, ...(mac && { mac }), model })),
      ...(bootOrder && { bootOrder }),
    },
  };
  obstacles.push(...problemsOf(VirtualMachine, vm), ...volumes.flatMap(({ manifest }) => problemsOf(Volume, manifest)));
  const fingerprint = digest(
    source.descriptor.toString("latin1"),
    machine.name,
    ...volumes.map((one) => one.fingerprint),
  );
  return { vm, volumes, fingerprint: fingerprint.slice(0, 32), dropped, notes, obstacles };
}

const problemsOf = (kind: Kind, manifest: Named<VirtualMachine> | Named<Volume>) =>
  validate(kind, JSON.parse(JSON.stringify(manifest))).map(
    ({ field, message }) => `${field} of ${kind.kind} ${manifest.metadata.name} ${message}`,
  );

/** Undefined where trying the disks as they are listed comes to the same. */
function bootOrderOf(
  disks: SourceDisk[],
  cards: { network: string; boot?: number | undefined }[],
): string[] | undefined {
  const devices = [...disks, ...cards.map(({ network, boot }) => ({ name: NETWORK_BOOT + network, boot }))];
  const bootable = devices.filter(({ boot }) => boot !== undefined).sort((a, b) => Number(a.boot) - Number(b.boot));
  const order = [...new Set(bootable.map(({ name }) => name))];
  return order.every((name, index) => name === disks[index]?.name) ? undefined : order;
}

async function planVolume(
  disk: SourceDisk,
  source: Package,
  choices: Settled,
  remarks: Remarks,
): Promise<PlannedVolume> {
  const own = choices.files.get(disk.name);
  const { parts, raw, bytes } = await examine(disk, own, source, remarks);
  const file = own ?? disk.file?.name;
  const marks = parts.map(
    async ({ sum, path, start, size }) => sum?.hex ?? `${start} ${size} ${(await stat(path)).mtimeMs}`,
  );
  const { name, namespace, pool, node } = choices;
  const spec = { size: formatSize(bytes), ...(pool && { pool }), ...(node && { nodeName: node }) };
  return {
    manifest: {
      apiVersion: Volume.apiVersion,
      kind: Volume.kind,
      metadata: { name: `${name}-${disk.name}`, namespace, annotations: file ? { [SOURCE]: file } : {} },
      spec: { ...spec, ...(file && { source: { upload: {} } }) },
    },
    parts,
    raw,
    fingerprint: digest(spec.size, ...(await Promise.all(marks))).slice(0, 32),
  };
}

/** Finds a disk's file and its size. What is wrong with it is an obstacle, so that a dry run needs no files. */
async function examine(disk: SourceDisk, own: string | undefined, source: Package, { notes, obstacles }: Remarks) {
  const { name, file, capacityBytes } = disk;
  const wayOut = `give it with --disk ${name}=FILE`;
  const unread = (why?: string) => {
    if (why) obstacles.push(`disk ${name}: ${why}${capacityBytes ? "" : ". Until then its size shows as 1Mi"}`);
    return { parts: [], raw: false, bytes: capacityBytes ?? Mi };
  };
  if (!own && !file) return unread();
  if (!own && file?.elsewhere) return unread(`${file.name} ${file.elsewhere}, and ${wayOut}`);
  try {
    const given = own && (await unlessMissing(wholeFile(own)));
    const parts = own ? (given ? [{ ...given, name: own }] : []) : file ? await source.find(file) : [];
    const [first] = parts;
    if (!first) return unread(own ? `there is no file ${own}` : `${file?.name} is missing; ${wayOut}`);
    const length = sizeOf(parts);
    // oVirt has called qcow2 files raw, so a capacity has to agree.
    const raw =
      !own &&
      Boolean(file?.raw) &&
      length > 0 &&
      length >= (capacityBytes ?? 0) &&
      length - (capacityBytes ?? length) < Mi;
    const bytes = raw ? length : await measureImage(first.name, parts, capacityBytes);
    if (!own && capacityBytes && bytes > Math.ceil(capacityBytes / Mi) * Mi) {
      const sizes = `${formatSize(bytes)}, past the declared size of ${formatSize(capacityBytes)}`;
      return unread(`${first.name} unpacks to ${sizes}. If that is right, unpack the package and ${wayOut}`);
    }
    if (!own && parts.some((part: Member) => !part.sum)) {
      if (source.hasManifest) notes.push(`the manifest has no checksum for ${first.name}`);
      const declared = file?.declaredBytes ?? length;
      const mismatch = `${first.name} has ${length} bytes, though the descriptor says ${declared}`;
      // The other formats show by themselves that they were cut short.
      const isPlain = Math.abs(bytes - length) < 512;
      if (length < declared && isPlain) return unread(`${mismatch}. Copy it again or, if it is whole, ${wayOut}`);
      if (declared !== length) notes.push(mismatch);
    }
    if (!own && isAbsolute(first.name)) notes.push(`disk ${name} is read from ${first.name}`);
    return { parts, raw, bytes: Math.max(bytes, capacityBytes ?? 0) };
  } catch (error) {
    return unread(messageOf(error));
  }
}
