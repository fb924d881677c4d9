import { existsSync, readFileSync } from "node:fs";
import { mkdtemp, readFile, rm, symlink, writeFile } from "node:fs/promises";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { expect, onTestFinished, test } from "vitest";
import { bytesOf, Mi } from "../../resources/values/size.ts";
import { packageRoot } from "../../runtime/installation.ts";
import { type Choices, type ImportPlan, planImport } from "./import-plan.ts";
import { openPackage } from "./package.ts";

const fixture = (name: string) => join(import.meta.dirname, "fixtures", name);

async function plan(path: string, choices: Choices = {}, configuration?: string): Promise<ImportPlan> {
  return (await planImport(await openPackage(path, configuration), choices))[0] as ImportPlan;
}

const volumesOf = ({ volumes }: ImportPlan) =>
  volumes.map(({ manifest: { metadata, spec } }) => [metadata.annotations["skerry.dev/imported-from"], spec.size]);

/** A changed copy of a fixture, in a folder of its own. */
async function edited(name: string, edit: (text: string) => string | Buffer) {
  const dir = await mkdtemp(join(tmpdir(), "skerry-test-"));
  onTestFinished(() => rm(dir, { recursive: true }));
  await writeFile(join(dir, name), edit(await readFile(fixture(name), "utf8")));
  return { dir, file: join(dir, name) };
}

test("F40: firmware is honoured, no unit means bytes, disks follow their controllers, and the rest is reported", async () => {
  const found = await plan(fixture("appliance.ovf"), { network: ["Back=Office=office"] });
  expect(found.vm.metadata.name).toBe("cafe-till-2-0");
  expect(found.vm.spec).toMatchObject({
    description: "Sells <things> &amp; more",
    cpus: 2,
    cpu: { topology: { sockets: 2, cores: 1, threads: 1 } },
    memory: "96Mi",
    firmware: "efi",
    disks: [{ bus: "scsi" }, { bus: "scsi" }, { bus: "scsi" }, { bus: "sata" }],
    interfaces: [
      { network: "default", mac: "00:50:56:aa:00:01", model: "e1000e" },
      { network: "office", mac: "00:50:56:aa:00:02", model: "virtio" },
    ],
  });
  expect(volumesOf(found)).toEqual([
    ["system.vmdk", "1Mi"],
    ["data.vmdk.gz", "2Mi"],
    ["log%20disk.vmdk", "3Mi"],
    [undefined, "4Mi"],
  ]);
  const dropped = [
    "Sound card",
    "disk.enableUUID",
    "appliance.nvram",
    "vmxnet3",
    "virtualscsi",
    "ProductSection",
    "large",
  ];
  for (const thing of dropped) expect(found.dropped.join("\n")).toContain(thing);
  expect(found.notes).toEqual([expect.stringContaining('"VM Network" becomes Network default')]);
});

test("a configuration overrides items and properties, and flags override the descriptor", async () => {
  const choices = {
    name: "till",
    bus: "sata",
    cardModel: "e1000",
    newMacs: true,
    network: ["lan"],
    pool: "fast",
  } satisfies Choices;
  const found = await plan(fixture("appliance.ovf"), choices, "large");
  expect(found.vm.spec.memory).toBe("4Gi");
  expect(found.vm.spec.disks?.[0]).toEqual({ name: "disk0", volume: "till-disk0", bus: "sata" });
  expect(found.vm.spec.interfaces).toEqual(Array(2).fill({ network: "lan", model: "e1000" }));
  expect(found.volumes[3]?.manifest.spec).toEqual({ size: "8Mi", pool: "fast" });
});

test("VirtualBox's own section gives the firmware, the TPM and the cards, and a CD in the package is kept", async () => {
  expect((await plan(fixture("virtualbox.ovf"))).vm.spec).toMatchObject({
    cpus: 4,
    memory: "4Gi",
    firmware: "efi",
    tpm: true,
    disks: [{ bus: "scsi" }, { type: "CDROM", bus: "sata" }],
    interfaces: [{ mac: "08:00:27:00:00:0a", model: "virtio" }],
  });
});

test("oVirt's dialect gives the topology, Secure Boot, buses and the boot disk", async () => {
  const found = await plan(fixture("ovirt.ovf"));
  expect(found.vm.spec).toMatchObject({
    cpus: 12,
    cpu: { topology: { sockets: 2, cores: 3, threads: 2 } },
    secureBoot: true,
    disks: [{ bus: "virtio" }, { bus: "scsi" }],
    interfaces: [{ mac: "56:6f:00:00:00:07", model: "virtio" }],
    bootOrder: ["disk1"],
  });
  expect(volumesOf(found)).toEqual([
    ["g1/v1", "5Gi"],
    ["v2", "7Gi"],
  ]);
});

test("a domain keeps what Windows needs, and its disks are found beside it or given by flag", async () => {
  const { dir, file } = await edited("domain.xml", (text) => text);
  // A guest wrote this header to its raw disk.
  await writeFile(join(dir, "first.raw"), Buffer.from("QFI\xfb".padEnd(2 * Mi, "\0"), "latin1"));
  await writeFile(join(dir, "other"), Buffer.alloc(3 * Mi));
  const found = await plan(file, { disk: [`vdb=${join(dir, "other")}`] });
  expect(found.vm.spec).toMatchObject({
    cpus: 4,
    cpu: { model: "host-passthrough" },
    memory: "8Gi",
    secureBoot: true,
    tpm: true,
    hyperV: true,
    disks: [{ name: "vda", bus: "virtio" }, { name: "vdb" }, { name: "hda", bus: "sata" }],
    bootOrder: ["vdb", "network:default"],
  });
  expect(found.volumes.map(({ manifest, raw }) => [manifest.spec.size, raw]).slice(0, 2)).toEqual([
    ["2Mi", true],
    ["3Mi", false],
  ]);
  expect(found.obstacles).toEqual([expect.stringMatching(/vms\/third is reached by rbd.*--disk hda=FILE/)]);
  for (const thing of ["<hostdev>", "<iotune>", "<uuid>", "localtime", "cdrom drive sda"]) {
    expect(found.dropped.join("\n")).toContain(thing);
  }
});

test.each<[string, (text: string) => Buffer]>([
  ["UTF-16 and CRLF", (text) => Buffer.from(`\uFEFF${text.replaceAll("\n", "\r\n")}`, "utf16le")],
  ["Latin-1", (text) => Buffer.from(text.replace("UTF-8", "ISO-8859-1"), "latin1")],
  ["other prefixes", (text) => Buffer.from(text.replace(/\brasd\b/g, "ns2").replace(/ ovf:/g, " "))],
])("a descriptor with %s reads the same", async (_, edit) => {
  const { file } = await edited("appliance.ovf", edit);
  expect((await plan(file)).vm).toEqual((await plan(fixture("appliance.ovf"))).vm);
});

test.each([
  ["external entities", "<Envelope ", '<!DOCTYPE Envelope [<!ENTITY x SYSTEM "secret">]><Envelope '],
  ["climbs out", "system.vmdk", "../system.vmdk"],
  ["climbs out", "system.vmdk", "%2e%2e/system.vmdk"],
  ["climbs out", "system.vmdk", "/somewhere/system.vmdk"],
  ["not well-formed", "</Envelope>", ""],
  ["no unit of size", "byte * 2^20", "sectors"],
  ["which is no number", "2097152", "lots"],
])("a descriptor is refused: %s", async (cause, from, to) => {
  const { file } = await edited("appliance.ovf", (text) => text.replace(from, to));
  await expect(plan(file)).rejects.toThrow(cause);
});

test("a link out of the folder, and a disk past its declared size, are obstacles", async () => {
  const { dir, file } = await edited("appliance.ovf", (text) => text);
  await symlink(fixture("domain.xml"), join(dir, "system.vmdk"));
  await writeFile(join(dir, "data.vmdk.gz"), Buffer.alloc(2 * Mi));
  await writeFile(join(dir, "log disk.vmdk"), Buffer.alloc(4 * Mi));
  expect((await plan(file)).obstacles).toEqual([
    expect.stringContaining("link that climbs out"),
    expect.stringContaining("4Mi, past the declared size of 3Mi"),
  ]);
});

test("a flag that names nothing in the file is refused, with what there is", async () => {
  await expect(plan(fixture("appliance.ovf"), { network: ["LAN=lan"] })).rejects.toThrow('"VM Network"');
  await expect(plan(fixture("domain.xml"), { disk: ["sdz=file"] })).rejects.toThrow('"vda", "vdb"');
});

interface Sample {
  systems: { disks: { source: string | null; capacityBytes?: number }[]; macs?: string[]; [field: string]: unknown }[];
}

/** Other projects' files cannot be part of this one. A folder of them has an expected.json with their values. */
const SAMPLES = process.env.SKERRY_SAMPLES ?? join(packageRoot, "../shared/samples");
const EXPECTED = join(SAMPLES, "expected.json");
const samples: Record<string, Sample> = existsSync(EXPECTED) ? JSON.parse(readFileSync(EXPECTED, "utf8")) : {};

for (const [file, { systems }] of Object.entries(samples)) {
  test(`the sample ${file} gives its values`, async () => {
    const plans = await planImport(await openPackage(join(SAMPLES, file)), {});
    const found = plans.map((one) => ({
      name: one.vm.metadata.annotations["skerry.dev/imported-from"],
      vcpus: one.vm.spec.cpus,
      memoryBytes: bytesOf(one.vm.spec.memory ?? ""),
      firmware: one.vm.spec.firmware,
      disks: volumesOf(one).map(([source = null, size = ""]) => ({ source, capacityBytes: bytesOf(size) })),
      nics: one.vm.spec.interfaces?.length,
      macs: one.vm.spec.interfaces?.flatMap(({ mac }) => mac ?? []),
    }));
    expect(found).toMatchObject(
      systems.map(({ name, vcpus, memoryBytes, firmware, disks, nics, macs = [] }) => ({
        ...{ name, vcpus, memoryBytes, firmware, nics, macs },
        disks: disks.map(({ source, capacityBytes }) => ({ source, ...(capacityBytes && { capacityBytes }) })),
      })),
    );
  });
}
