import { once } from "node:events";
import { appendFile, copyFile, mkdir } from "node:fs/promises";
import { connect, createServer } from "node:net";
import { join } from "node:path";
import { tlsPaths } from "../../cmd/pki/store.ts";
import { insiderOf } from "../../lab/exec.ts";
import { waitOut } from "../../lab/wait.ts";
import { isReady } from "../../resources/definition/conditions.ts";
import { Migration } from "../../resources/migration.ts";
import { MIGRATION_DEFAULTS } from "../../resources/migration-settings.ts";
import { VirtualMachine } from "../../resources/virtual-machine.ts";
import { minutes } from "../../runtime/clock.ts";
import { splice } from "../../runtime/splice.ts";
import { waitFor } from "../../runtime/wait.ts";
import { type BenchLab, labCommand, makeTwin, twinDisk, twinLog, withLab } from "./bench-lab.ts";
import { type Measurement, median, timed } from "./figures.ts";

const GUESTS = ["a", "b", "c", "d"];
const ROUNDS = 3;
const FULL = "n2";

/** Gives each node's QEMU the node's certificate, so that the baseline moves over TLS too. */
async function giveQemuTls({ lab }: BenchLab): Promise<void> {
  await labCommand("down", lab);
  for (const { dir, data } of await lab.nodes()) {
    const folder = join(dir, "qemu-tls");
    const { ca, cert, key } = tlsPaths(join(data, "pki"), "agent");
    const files = { "ca-cert": ca, "server-cert": cert, "server-key": key, "client-cert": cert, "client-key": key };
    await mkdir(folder);
    for (const [name, from] of Object.entries(files)) await copyFile(from, join(folder, `${name}.pem`));
    await appendFile(join(dir, "libvirt/etc/qemu.conf"), `migrate_tls_x509_cert_dir = "${folder}"\n`);
  }
  await labCommand("up", lab);
}

/** Sockets in the lab's folder, by which one node's libvirtd reaches another's. */
async function linkDaemons({ lab }: BenchLab): Promise<void> {
  for (const { name } of await lab.nodes()) {
    const far = `/proc/${await insiderOf(lab, name)}/root/run/libvirt/libvirt-sock`;
    const server = createServer((near) => splice(near, connect(far))).unref();
    await once(server.listen(join(lab.dir, `${name}.sock`)), "listening");
  }
}

async function bootGuests(bench: BenchLab): Promise<void> {
  const { client, inNode, kubectl } = bench;
  const booted = (read: () => Promise<string>) =>
    waitOut(minutes(3), async () => ((await read()).includes("guest ready") ? undefined : "a guest has not booted"));
  for (const name of GUESTS) {
    const spec = { memory: "128Mi", disks: [{ name: "root", image: "tiny" }], placement: { nodes: [FULL] } };
    await client.create(VirtualMachine, { metadata: { name }, spec });
    await waitFor(client, VirtualMachine, { name }, isReady);
    await client.patch(VirtualMachine, { name }, { spec: { placement: null } });
    await inNode(FULL, ["virsh", "create", await makeTwin(bench, FULL, name, name)]);
    await booted(() => inNode(FULL, ["cat", twinLog(name)]));
    await booted(() => kubectl(["skerry", "logs", name]));
  }
}

/** Moves the twins with as many at once as a drain does. Making their empty disks is not counted. */
async function moveTwins(
  { lab, inNode }: BenchLab,
  moves: { name: string; from: string; to: string }[],
): Promise<number> {
  for (const { name, to } of moves)
    await inNode(to, ["qemu-img", "create", "-q", "-f", "qcow2", twinDisk(name), "64M"]);
  const queue = [...moves];
  async function work() {
    for (let move = queue.shift(); move; move = queue.shift()) {
      const flags = ["--live", "--p2p", "--tls", "--copy-storage-all", "--auto-converge"];
      const daemon = `qemu+unix:///system?socket=${join(lab.dir, `${move.to}.sock`)}`;
      await inNode(move.from, [
        "virsh",
        "migrate",
        ...flags,
        move.name,
        daemon,
        `tcp://${(await lab.node(move.to)).address}`,
      ]);
    }
  }
  return timed(() => Promise.all(Array.from({ length: MIGRATION_DEFAULTS.parallelPerNode }, work)));
}

/** Emptying a node of four booted guests with their local disks. */
export const drain = (): Promise<Measurement[]> =>
  withLab(3, async (bench) => {
    const { client, kubectl } = bench;
    await giveQemuTls(bench);
    await linkDaemons(bench);
    await bootGuests(bench);
    const [drains, baselines, downtimes] = [[], [], []] as [number[], number[], number[]];
    for (let round = 0; round < ROUNDS; round++) {
      drains.push(await timed(() => kubectl(["skerry", "drain", FULL])));
      const { items } = await client.list(VirtualMachine);
      const moves = items.map(({ metadata, status }) => ({
        name: metadata.name,
        from: FULL,
        to: status.nodeName ?? "",
      }));
      await kubectl(["skerry", "ready", FULL]);
      baselines.push(await moveTwins(bench, moves));
      await moveTwins(
        bench,
        moves.map(({ name, from, to }) => ({ name, from: to, to: from })),
      );
    }
    for (const { status } of (await client.list(Migration)).items)
      downtimes.push(status.downtimeMilliseconds ?? Number.NaN);
    return [
      { name: "drain of 4 guests (ms)", value: median(drains), baseline: median(baselines), target: 1.25 },
      { name: "downtime of a live move (ms)", value: median(downtimes), baseline: null, target: null },
    ];
  });
