import { spawn } from "node:child_process";
import { createHash, randomBytes } from "node:crypto";
import { once } from "node:events";
import { copyFile, readFile, writeFile } from "node:fs/promises";
import { join } from "node:path";
import { gzipSync } from "node:zlib";
import { afterAll, beforeAll, expect, onTestFinished, test } from "vitest";
import { isReady } from "../resources/definition/conditions.ts";
import { Image } from "../resources/image.ts";
import { Mi } from "../resources/values/size.ts";
import { VirtualMachine } from "../resources/virtual-machine.ts";
import { Volume } from "../resources/volume.ts";
import { packageRoot, skerryCommand } from "../runtime/installation.ts";
import { waitFor } from "../runtime/wait.ts";
import { succeed } from "./support/command.ts";
import { clearNamespace, createNamespace, Guest } from "./support/guests.ts";
import { sharedLab, type TestLab } from "./support/lab.ts";
import { scratchDir } from "./support/scratch.ts";

const namespace = "moving";
const APPLIANCE = join(packageRoot, "kubectl-plugin/moving/fixtures/appliance.ovf");
let lab: TestLab;

beforeAll(async () => {
  lab = await sharedLab();
  await createNamespace(lab.client, namespace);
});
afterAll(() => clearNamespace(lab, namespace));

const sha256 = (content: Buffer) => createHash("sha256").update(content).digest("hex");
const plugin = (...args: string[]) => lab.kubectl(["skerry", "-n", namespace, ...args]);
const pluginOk = (...args: string[]) => lab.kubectlOk(["skerry", "-n", namespace, ...args]);
const volume = (name: string) => lab.client.get(Volume, { namespace, name });
const fileOf = async (name: string) => ((await volume(name)).status.path ?? "").replace("/var/lib/skerry", lab.dataDir);
const sameBytes = async (name: string, other: string) =>
  succeed(["qemu-img", "compare", "-U", await fileOf(name), other]);

test("a VM that is exported and imported again has the same bytes, hardware and MAC address, and boots", async () => {
  const ova = join(await scratchDir(), "out.ova");
  const disks = [
    { name: "root", image: "tiny" },
    { name: "data", size: "3Mi", bus: "scsi" as const },
  ];
  const original = await new Guest(lab, namespace, "original").create({ state: "Stopped", memory: "128Mi", disks });
  const mac = (await original.ready()).status.interfaces?.[0]?.mac;
  await waitFor(lab.client, Volume, { namespace, name: "original.data" }, isReady);
  await succeed(["qemu-io", "-c", "write -P 0x5a 3071k 1k", await fileOf("original.data")]);
  await pluginOk("export", "vm", "original", ova);
  expect((await plugin("import", ova)).stderr).toContain("VM original exists already");

  await original.change({ interfaces: [] });
  await pluginOk("import", ova, "--name", "again", "--stopped");
  for (const { name } of disks) await sameBytes(`again-${name}`, await fileOf(`original.${name}`));
  await original.destroy();
  const again = new Guest(lab, namespace, "again");
  await again.change({ state: "Running" });
  expect((await again.ready()).spec).toMatchObject({ memory: "128Mi", disks: [{ bus: "virtio" }, { bus: "scsi" }] });
  expect(await again.sh("cat /sys/class/net/eth0/address /sys/block/vda/serial")).toBe(`${mac}\nroot`);
  await again.destroy();
});

test("F40: an import that broke off at a bad disk goes on from there, and the domain has UEFI and the disks in order", async () => {
  const dir = await scratchDir();
  const at = (name: string) => join(dir, name);
  const files = ["system.vmdk", "data.vmdk.gz", "log disk.vmdk"];
  let sums = "";
  for (const [index, name] of files.entries()) {
    await writeFile(at(`${index}.raw`), randomBytes((index + 1) * Mi));
    await succeed([
      "qemu-img",
      "convert",
      "-O",
      "vmdk",
      "-o",
      "subformat=streamOptimized",
      at(`${index}.raw`),
      at(name),
    ]);
    if (name.endsWith(".gz")) await writeFile(at(name), gzipSync(await readFile(at(name)), { level: 1 }));
    sums += `SHA256(${name})= ${sha256(await readFile(at(name)))}\n`;
  }
  await writeFile(at("till.mf"), sums);
  await copyFile(APPLIANCE, at("till.ovf"));
  const pack = () => succeed(["tar", "-C", dir, "-cf", at("till.ova"), "till.ovf", "till.mf", ...files]);
  const importing = (...flags: string[]) => plugin("import", at("till.ova"), "--name", "till", ...flags);
  const good = await readFile(at("log disk.vmdk"));
  await writeFile(
    at("log disk.vmdk"),
    Buffer.from(good)
      .fill(1, 2 * Mi, 2 * Mi + 1)
      .fill(2, Mi, Mi + 8),
  );
  await pack();

  expect((await importing("--network", "nowhere")).stderr).toContain("there is no Network nowhere");
  expect(await importing()).toMatchObject({ code: 1, stderr: expect.stringContaining("log disk.vmdk does not match") });
  expect(await lab.client.find(VirtualMachine, { namespace, name: "till" })).toBeUndefined();
  expect((await volume("till-disk2")).status.path).toBeUndefined();

  await writeFile(at("log disk.vmdk"), good);
  await pack();
  const second = await importing();
  expect(second).toMatchObject({ code: 0, stderr: expect.stringContaining("dropped the devices Sound card") });
  expect(second.stderr.match(/\S+(?=: the node is checking)/g)).toEqual(["till-disk2"]);
  for (const index of files.keys()) await sameBytes(`till-disk${index}`, at(`${index}.raw`));
  expect((await volume("till-disk3")).spec.nodeName).toBe((await volume("till-disk0")).status.nodeName);
  const till = new Guest(lab, namespace, "till");
  expect(await till.virsh("domstate")).toBe("running");
  expect(await till.virsh("dumpxml")).toMatch(
    /OVMF.*till-disk0.*'sda' bus='scsi'.*till-disk1.*'sdb'.*till-disk2.*till-disk3.*bus='sata'/s,
  );
  expect((await importing()).stdout).toContain("was imported before");

  // Its guest may have written to them, so they are no longer what the file holds.
  await till.destroy();
  expect((await importing()).stderr).toContain("Volume till-disk0 exists already");
});

test("a Volume takes a compressed VHDX, and refuses a file that unpacks past its size", async () => {
  const dir = await scratchDir();
  const [raw, vhdx, bomb] = [join(dir, "raw"), join(dir, "disk.vhdx"), join(dir, "bomb.gz")];
  await writeFile(raw, randomBytes(2 * Mi));
  await succeed(["qemu-img", "convert", "-O", "vhdx", raw, vhdx]);
  await succeed(["zstd", "-q", vhdx]);
  await writeFile(bomb, Buffer.concat(Array(1000).fill(gzipSync(Buffer.alloc(Mi)))));
  const refused = await plugin("upload", "volume/packed", bomb, "--size", "2Mi");
  expect(refused.stderr).toContain("unpacks to more than the Volume's declared size of 2Mi");
  await pluginOk("upload", "volume/packed", `${vhdx}.zst`);
  await sameBytes("packed", raw);
});

/** Sends half of a file, and the rest when a line comes in. */
const HALTING_SERVER = `
  const content = fs.readFileSync(process.argv[1]);
  const server = http.createServer((request, response) => {
    const half = Math.ceil(content.length / 2);
    response.writeHead(200, { "content-length": content.length }).write(content.subarray(0, half));
    process.stdin.once("data", () => response.end(content.subarray(half)));
  });
  server.listen(0, "127.0.0.1", () => console.log(String(server.address().port)));
  process.stdin.resume().on("end", process.exit);`;

test("an Image shows the progress of its download, and comes from a compressed VDI", async () => {
  const dir = await scratchDir();
  const [raw, vdi] = [join(dir, "raw"), join(dir, "disk.vdi")];
  await writeFile(raw, randomBytes(Mi / 2));
  await succeed(["qemu-img", "convert", "-O", "vdi", raw, vdi]);
  await succeed(["xz", "-0", vdi]);
  const inNode = ["lab", "exec", "--dir", lab.dir, "n1", "--", process.execPath, "-e", HALTING_SERVER, `${vdi}.xz`];
  const [program = "", ...args] = skerryCommand(...inNode);
  const server = spawn(program, args, { stdio: ["pipe", "pipe", "inherit"] });
  onTestFinished(() => void server.stdin.end());
  const url = `http://127.0.0.1:${Number((await once(server.stdout, "data"))[0])}/disk`;

  const metadata = { name: "halting" };
  onTestFinished(async () => void (await lab.kubectlOk(["delete", "image", metadata.name])));
  await lab.client.create(Image, { metadata, spec: { source: { url, sha256: sha256(await readFile(`${vdi}.xz`)) } } });
  await waitFor(lab.client, Image, metadata, ({ status }) => status.progress === "50% of 1Mi");
  server.stdin.write("\n");
  expect((await waitFor(lab.client, Image, metadata, isReady)).status.progress).toBeUndefined();
  const reference = { namespace, name: "fetched" };
  await lab.client.create(Volume, { metadata: reference, spec: { source: { image: metadata.name } } });
  await waitFor(lab.client, Volume, reference, isReady);
  await sameBytes("fetched", raw);
});
