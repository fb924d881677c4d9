import { createHash } from "node:crypto";
import { realpath } from "node:fs/promises";
import { basename, dirname, join, posix, resolve, sep } from "node:path";
import { unescape as percentDecode } from "node:querystring";
import { Mi } from "../../resources/values/size.ts";
import { chunksOf, type Extent, seekable, wholeFile } from "../../runtime/extents.ts";
import { unlessMissing } from "../../runtime/files.ts";
import { inspectImage } from "../../runtime/image-format.ts";
import { decodeText } from "../../runtime/text.ts";
import { readDomain } from "./libvirt-domain.ts";
import { readOvf } from "./ovf.ts";
import type { SourceFile, SourceMachine } from "./source.ts";
import { isTarHeader, listTar, memberName } from "./tar.ts";
import { parseDocument } from "./xml.ts";

/** A file that a descriptor names, with the sum that the manifest has for it. */
export interface Member extends Extent {
  name: string;
  sum?: { algorithm: string; hex: string } | undefined;
}

/** A descriptor, and the files that come with it. */
export interface Package {
  machines: SourceMachine[];
  descriptor: Buffer;
  /** The parts of a disk's file, in order. None where it is missing. */
  find(file: SourceFile): Promise<Member[]>;
  hasManifest: boolean;
  notes: string[];
}

type Lookup = (name: string) => Promise<Extent | undefined>;

const LARGEST_TEXT = 16 * Mi;

function contentOf(name: string, extent: Extent): Promise<Buffer> {
  if (extent.size > LARGEST_TEXT) throw new Error(`${name} has over 16Mi, which no descriptor or manifest does`);
  return seekable(extent).read(0, extent.size);
}

/** Opens an OVA, an OVF descriptor or a libvirt domain, whatever its name ends in. It reads no disk. */
export async function openPackage(path: string, configuration?: string): Promise<Package> {
  const whole = await wholeFile(path);
  if (whole.size === 0) throw new Error("the file is empty");
  const head = await seekable(whole).read(0, 512);
  let [name, extent, lookup] = [basename(path), whole, besideFile(path)];
  if (isTarHeader(head)) {
    const members = await listTar(whole);
    // macOS's tar adds a ._NAME for each file.
    const found = [...members].find(([one]) => /\.ovf$/i.test(one) && !posix.basename(one).startsWith("._"));
    if (!found) throw new Error("the archive has no .ovf file, so it is no OVA");
    [name, extent] = [posix.basename(found[0]), found[1]];
    const folder = posix.dirname(found[0]);
    const manifest = [...members].find(
      ([one]) => posix.dirname(one) === folder && /(^|\/)(?!\._)[^/]*\.mf$/i.test(one),
    );
    if (manifest) members.set(posix.join(folder, sibling(name, "mf")), manifest[1]);
    lookup = async (one) => members.get(posix.join(folder, one));
  } else if (!/^[\0\s\xef\xbb\xbf\xfe\xff]*</.test(head.toString("latin1"))) {
    const found = await inspectImage(seekable(whole));
    if ("compression" in found) throw new Error(`it is compressed with ${found.compression}; unpack it first`);
    throw new Error("it is no OVA, OVF or libvirt XML. A disk by itself is sent with: kubectl skerry upload");
  }

  const descriptor = await contentOf(name, extent);
  const root = parseDocument(descriptor);
  // libvirt wraps a running domain in /run/libvirt/qemu.
  const [domain] = root.is("domain") ? [root] : root.is("domstatus") ? root.all("domain") : [];
  if (domain && extent === whole) {
    if (configuration) throw new Error("a domain has no configurations; leave --configuration out");
    const machine = readDomain(domain);
    return {
      machines: [machine],
      descriptor,
      find: (file) => domainDisk(path, file, machine),
      hasManifest: false,
      notes: domain.get("@id") ? ["it was running when this was written; shut it down before its disks are read"] : [],
    };
  }
  if (!root.is("Envelope"))
    throw new Error(`it holds <${root.name}>, and neither an OVF's <Envelope> nor libvirt's <domain>`);
  const machines = readOvf(root, configuration);
  for (const { file } of machines.flatMap(({ disks }) => disks)) if (file && !file.elsewhere) hrefNames(file.name);
  return { machines, descriptor, ...(await contentsOf(name, descriptor, lookup)) };
}

const sibling = (descriptor: string, ending: string) => `${descriptor.replace(/\.[^.]*$/, "")}.${ending}`;

/** An href is a URL, but few writers encode it. */
const hrefNames = (href: string) => [...new Set([href, percentDecode(href)].map(memberName))];

async function contentsOf(
  name: string,
  descriptor: Buffer,
  lookup: Lookup,
): Promise<Omit<Package, "machines" | "descriptor">> {
  const manifest = await lookup(sibling(name, "mf"));
  const sums = readSums(manifest ? decodeText(await contentOf("the manifest", manifest)) : "");
  // A descriptor is sometimes renamed, with its manifest, after the export.
  const own = sums.get(name) ?? [...sums].find(([one]) => /\.ovf$/i.test(one))?.[1];
  if (own && createHash(own.algorithm).update(descriptor).digest("hex") !== own.hex) {
    throw new Error(
      `${name} does not match its checksum in the manifest. If you have edited it, delete its line in the .mf file`,
    );
  }
  const notes = (await lookup(sibling(name, "cert")))
    ? ["the package is signed, and its signature is not checked"]
    : [];

  async function member(href: string): Promise<Member | undefined> {
    for (const one of hrefNames(href)) {
      const extent = await lookup(one);
      if (extent) return { ...extent, name: one, sum: sums.get(one) ?? sums.get(href) };
    }
    return undefined;
  }
  async function find({ name: href, chunked }: SourceFile): Promise<Member[]> {
    const parts: Member[] = [];
    const next = () => `${href}.${String(parts.length).padStart(9, "0")}`;
    for (let part = chunked && (await member(next())); part; part = await member(next())) parts.push(part);
    if (parts.length > 0 && hrefNames(next()).some((one) => sums.has(one))) {
      throw new Error(`${next()} is in the manifest, but is missing. Copy or export it again`);
    }
    return parts.length > 0 ? parts : [await member(href)].filter((one) => one !== undefined);
  }
  return { find, hasManifest: manifest !== undefined, notes };
}

/** The standard's `SHA256(NAME)= HEX`, which OpenSSL 3 writes as SHA2-256, or sha256sum's `HEX  NAME`. */
function readSums(manifest: string): Map<string, NonNullable<Member["sum"]>> {
  const algorithms: Record<number, string> = { 32: "md5", 40: "sha1", 64: "sha256", 96: "sha384", 128: "sha512" };
  const lines = manifest.split("\n").map((line) => line.replaceAll("\0", "").trim());
  return new Map(
    lines.flatMap((line, index) => {
      if (!line) return [];
      const { name, hex = "" } =
        (
          /^[\w-]+ ?\((?<name>.+)\) ?= ?(?<hex>[0-9a-f]+)$/i.exec(line) ??
          /^(?<hex>[0-9a-f]+) [ *](?<name>.+)$/i.exec(line)
        )?.groups ?? {};
      const algorithm = algorithms[hex.length];
      if (!name || !algorithm) throw new Error(`line ${index + 1} of the manifest is no checksum`);
      return [[memberName(name), { algorithm, hex: hex.toLowerCase() }] as const];
    }),
  );
}

/** The files in the folder of a descriptor. An unpacked archive may have brought links that lead out of it. */
function besideFile(descriptor: string): Lookup {
  return async (name) => {
    const folder = await realpath(dirname(descriptor));
    const path = await unlessMissing(realpath(join(folder, name)));
    if (path && !path.startsWith(join(folder, sep))) {
      throw new Error(
        `${name} is a link that climbs out of the package's folder. If you mean ${path}, name it with --disk`,
      );
    }
    return path ? wholeFile(path) : undefined;
  };
}

/** Where the domain says, or else beside it, as when both were copied from the host. */
async function domainDisk(domain: string, { name }: SourceFile, { disks }: SourceMachine): Promise<Member[]> {
  const hasNamesake = disks.some(({ file }) => file && file.name !== name && basename(file.name) === basename(name));
  for (const path of (hasNamesake ? [name] : [name, basename(name)]).map((one) => resolve(dirname(domain), one))) {
    const extent = await unlessMissing(wholeFile(path));
    if (extent) return [{ ...extent, name: path }];
  }
  return [];
}

/** A file's bytes. The last of each part is held back until its sum has matched, so that no damaged file arrives whole. */
export async function* verified(parts: Member[]): AsyncGenerator<Buffer> {
  for (const { name, sum, ...extent } of parts) {
    const hash = sum && createHash(sum.algorithm);
    let held: Buffer | undefined;
    for await (const chunk of chunksOf(extent)) {
      if (held) yield held;
      hash?.update(chunk);
      held = chunk;
    }
    const actual = hash?.digest("hex");
    if (actual !== sum?.hex) {
      throw new Error(
        `${name} does not match its checksum: it has ${sum?.algorithm} ${actual}, and the manifest says ${sum?.hex}. ` +
          "Copy or export it again",
      );
    }
    if (held) yield held;
  }
}
