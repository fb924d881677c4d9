// Holds the readers and writers of archives against tar, sha256sum, xmllint and qemu-img.
import { createHash, randomBytes } from "node:crypto";
import { copyFile, mkdir, mkdtemp, readFile, rm, symlink, truncate, writeFile } from "node:fs/promises";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { buffer } from "node:stream/consumers";
import { afterEach, beforeEach, expect, test } from "vitest";
import { Gi, Mi } from "../../resources/values/size.ts";
import { wholeFile } from "../../runtime/extents.ts";
import { run } from "../../runtime/process.ts";
import { openPackage, verified } from "./package.ts";
import { listTar, tarHeader } from "./tar.ts";
import { type Outgoing, writeOva } from "./write-ova.ts";

let dir: string;
beforeEach(async () => {
  dir = await mkdtemp(join(tmpdir(), "skerry-test-"));
  await copyFile(join(import.meta.dirname, "fixtures/appliance.ovf"), join(dir, "a.ovf"));
});
afterEach(() => rm(dir, { recursive: true }));

const here = (program: string, ...args: string[]) => run(program, args, { cwd: dir });
const sum = (algorithm: string, content: Buffer) => createHash(algorithm).update(content).digest("hex");

test("an OVA holds the same bytes for qemu-img, has right sums, and reads back as the same machine", async () => {
  // Data in two grain tables with an empty one between, and in the very last sector.
  const disk = Buffer.concat([randomBytes(100_000), Buffer.alloc(65 * Mi - 100_512), randomBytes(512)]);
  async function* read() {
    for (let at = 0; at < disk.length; at += 1_000_003) yield disk.subarray(at, at + 1_000_003);
  }
  const machine = {
    name: "web",
    description: "Fish &amp; <chips> für alle",
    cpus: 8,
    cpu: { model: "host-model", topology: { sockets: 2, cores: 2, threads: 2 } },
    memoryBytes: Gi,
    firmware: "efi",
    secureBoot: true,
    tpm: true,
    hyperV: true,
    cards: [{ network: "prod", mac: "52:54:00:11:22:33", model: "virtio", boot: 2 }],
  } satisfies Partial<Outgoing>;
  const root = { name: "root", bus: "virtio", capacityBytes: disk.length, boot: 1 } as const;
  await writeOva(join(dir, "web.ova"), { ...machine, disks: [{ ...root, read }] }, 0);

  expect(await here("tar", "-xvf", "web.ova")).toBe("web.ovf\nweb.mf\nweb-disk1.vmdk\n");
  await here("sha256sum", "--check", "--strict", "web.mf");
  await here("xmllint", "--noout", "web.ovf");
  await writeFile(join(dir, "raw"), disk);
  await here("qemu-img", "compare", "-f", "vmdk", "-F", "raw", "web-disk1.vmdk", "raw");
  expect((await openPackage(join(dir, "web.ova"))).machines).toMatchObject([{ ...machine, disks: [root] }]);
});

test("a member of over 8Gi is known to tar, and found again", async () => {
  await writeFile(join(dir, "big.tar"), tarHeader("big", 9 * Gi, 0));
  await truncate(join(dir, "big.tar"), 9 * Gi + 1536);
  expect(await here("tar", "-tvf", "big.tar")).toContain(`${9 * Gi}`);
  expect((await listTar(await wholeFile(join(dir, "big.tar")))).get("big")).toMatchObject({ start: 512, size: 9 * Gi });
});

test.each(["gnu", "pax", "ustar"])(
  "a %s archive may have a folder, long names, parts and its manifest last",
  async (format) => {
    const folder = "f".repeat(99);
    const parts = [randomBytes(700), randomBytes(30)];
    await mkdir(join(dir, folder));
    await here("mv", "a.ovf", folder);
    for (const [at, part] of parts.entries()) await writeFile(join(dir, folder, `d.00000000${at}`), part);
    await writeFile(
      join(dir, folder, "z.mf"),
      parts.map((part, at) => `SHA1 (d.00000000${at}) = ${sum("sha1", part)}\r\n`).join(""),
    );
    await here("tar", `--format=${format}`, "--sort=name", "-cf", "a.ova", folder);
    const found = await (await openPackage(join(dir, "a.ova"))).find({ name: "d", chunked: true });
    expect(found.map((part) => part.sum?.algorithm)).toEqual(["sha1", "sha1"]);
    expect(await buffer(verified(found))).toEqual(Buffer.concat(parts));
  },
);

test("a file that does not match the manifest never comes whole, and such a descriptor is refused", async () => {
  await writeFile(join(dir, "d"), Buffer.alloc(2 * Mi));
  await writeFile(join(dir, "a.mf"), `SHA256(d)= ${"0".repeat(64)}\n`);
  let came = 0;
  async function drain() {
    for await (const chunk of verified(await (await openPackage(join(dir, "a.ovf"))).find({ name: "d" })))
      came += chunk.length;
  }
  await expect(drain()).rejects.toThrow("d does not match its checksum");
  expect(came).toBeLessThan(2 * Mi);
  await writeFile(join(dir, "a.mf"), `SHA256(a.ovf)= ${sum("sha256", await readFile(join(dir, "d")))}\n`);
  await expect(openPackage(join(dir, "a.ovf"))).rejects.toThrow("a.ovf does not match its checksum");
});

test.each([
  ["climbs out", ["--absolute-names", "--transform=s,^d$,../d,", "d"]],
  ["climbs out", ["--absolute-names", "--transform=s,^d$,/somewhere/d,", "d"]],
  ["is a link", ["link"]],
  ["in the archive twice", ["--hard-dereference", "d", "d"]],
  ["compressed with gzip", ["--gzip"]],
])("an archive is refused: %s", async (cause, args) => {
  await writeFile(join(dir, "d"), "disk");
  await symlink("d", join(dir, "link"));
  await here("tar", "-cf", "a.ova", "a.ovf", ...args);
  await expect(openPackage(join(dir, "a.ova"))).rejects.toThrow(cause);
});

test("an archive that was cut short is refused", async () => {
  await here("tar", "-cf", "a.ova", "a.ovf");
  await truncate(join(dir, "a.ova"), 2048);
  await expect(openPackage(join(dir, "a.ova"))).rejects.toThrow("cut short");
});
