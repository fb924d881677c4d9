import { spawn } from "node:child_process";
import { once } from "node:events";
import { text } from "node:stream/consumers";
import { inNode } from "../../lab/exec.ts";
import { waitOut } from "../../lab/wait.ts";
import { CLUSTER_NAME, Cluster } from "../../resources/cluster.ts";
import { isReady } from "../../resources/definition/conditions.ts";
import { isFinished, Migration } from "../../resources/migration.ts";
import { Network } from "../../resources/network.ts";
import { VirtualMachine } from "../../resources/virtual-machine.ts";
import { minutes, seconds, sleep, systemClock } from "../../runtime/clock.ts";
import { waitFor } from "../../runtime/wait.ts";
import { type BenchLab, labCommand, withLab } from "./bench-lab.ts";
import { type Measurement, median, timed } from "./figures.ts";

const ROUNDS = 3;
const VM = { name: "moved" };
const GATEWAY = "10.213.0.1";
const PROBE = "10.213.15.200";

/** A namespace on a node's bridge that stands for a second guest. It answers to no API, and its clock is the machine's. */
const plugProbe = ({ inNode }: BenchLab, node: string) =>
  inNode(node, [
    "sh",
    "-ec",
    `ip netns add probe
     ip link add name probe master sk-default up type veth peer name eth0 address 52:54:00:00:00:01 netns probe
     ip -n probe address add ${PROBE}/20 dev eth0
     ip -n probe link set eth0 up`,
  ]);

/** The longest time without an answer while `work` is done, to pings that go every 10 ms. */
async function gapDuring({ lab }: BenchLab, node: string, address: string, work: () => Promise<unknown>) {
  const command = ["ip", "netns", "exec", "probe", "ping", "-D", "-i", "0.01", address];
  const [program = "", ...args] = await inNode(lab, node, command);
  const ping = spawn(program, args);
  const output = text(ping.stdout);
  await sleep(systemClock, seconds(1));
  await work();
  await sleep(systemClock, seconds(3));
  const end = Date.now();
  ping.kill();
  await once(ping, "exit");
  const times = [...(await output).matchAll(/^\[([\d.]+)\] \d+ bytes/gm)].map(([, time]) => Number(time) * 1000);
  if (times.length === 0) throw new Error(`${address} never answered`);
  return Math.max(...times.map((time, index) => (times[index + 1] ?? end) - time));
}

async function moves(bench: BenchLab): Promise<Measurement[]> {
  const { client, kubectl } = bench;
  const spec = { memory: "128Mi", disks: [{ name: "root", image: "tiny" }], placement: { nodes: ["n1"] } };
  await client.create(VirtualMachine, { metadata: VM, spec });
  const [address = ""] = (await waitFor(client, VirtualMachine, VM, isReady)).status.interfaces?.[0]?.addresses ?? [];
  await client.patch(VirtualMachine, VM, { spec: { placement: null } });
  await waitOut(minutes(3), async () =>
    (await kubectl(["skerry", "logs", VM.name])).includes("guest ready") ? undefined : "the guest has not booted",
  );
  const excesses = [];
  for (let round = 0; round < 2 * ROUNDS - 1; round++) {
    const metadata = { name: `move-${round}` };
    const gap = await gapDuring(bench, "n3", address, async () => {
      await client.create(Migration, {
        metadata,
        spec: { virtualMachine: VM.name, targetNode: round % 2 ? "n1" : "n2" },
      });
      await waitFor(client, Migration, metadata, isFinished);
    });
    excesses.push(gap - ((await client.get(Migration, metadata)).status.downtimeMilliseconds ?? Number.NaN));
  }
  await client.patch(VirtualMachine, VM, { spec: { lifecycle: { gracePeriod: "0s" } } });
  await kubectl(["delete", "vm", VM.name]);
  return [
    { name: "gap in pings beyond a move's downtime (ms)", value: median(excesses), baseline: null, target: 1000 },
  ];
}

async function gateways(bench: BenchLab): Promise<Measurement[]> {
  const { lab, client, kubectl } = bench;
  const primary = () =>
    client.get(Cluster, { name: CLUSTER_NAME }).then(
      ({ status }) => status.primary,
      () => undefined,
    );
  const [handovers, crashes] = [[], []] as [number[], number[]];
  for (let round = 0; round < ROUNDS; round++) {
    await kubectl(["skerry", "primary", "n1"]);
    await sleep(systemClock, seconds(1));
    handovers.push(await gapDuring(bench, "n3", GATEWAY, () => kubectl(["skerry", "primary", "n2"])));
    const crash = async () => {
      await labCommand("fault", lab, "n2", "crash");
      await waitOut(minutes(1), async () =>
        ((await primary()) ?? "n2") === "n2" ? "n2 is still the primary" : undefined,
      );
    };
    crashes.push(await gapDuring(bench, "n3", GATEWAY, crash));
    await labCommand("fault", lab, "n2", "heal");
    await labCommand("up", lab);
  }
  return [
    { name: "gap at the gateway in a handover (ms)", value: median(handovers), baseline: null, target: 2000 },
    { name: "gap at the gateway in a crash (ms)", value: median(crashes), baseline: null, target: 10_000 },
  ];
}

/** Until all are Ready, and a node that is not the primary has each gateway's MAC from BGP. */
async function converge({ client, inNode }: BenchLab, count: number): Promise<number> {
  const names = Array.from({ length: count }, (_, index) => `many-${index}`);
  const { primary } = (await client.get(Cluster, { name: CLUSTER_NAME })).status;
  const witness = primary === "n1" ? "n2" : "n1";
  const time = await timed(async () => {
    for (const [index, name] of names.entries()) {
      await client.create(Network, { metadata: { name }, spec: { ipv4: { cidr: `10.100.${index}.0/24` } } });
    }
    for (const name of names) await waitFor(client, Network, { name }, isReady);
    await waitOut(minutes(2), async () => {
      const learned = (await inNode(witness, ["bridge", "fdb"])).match(/^52:54:02\S+ dev sv-many-\d+ dst/gm) ?? [];
      return learned.length < count ? `${witness} knows ${learned.length} gateways` : undefined;
    });
  });
  for (const name of names) await client.delete(Network, { name });
  for (const node of ["n1", "n2", "n3"]) {
    await waitOut(minutes(2), async () =>
      (await inNode(node, ["ip", "-brief", "link"])).includes("-many-") ? `${node} still has links` : undefined,
    );
  }
  return time;
}

export const networkGaps = (): Promise<Measurement[]> =>
  withLab(3, async (bench) => {
    await plugProbe(bench, "n3");
    const tens = [];
    for (let round = 0; round < ROUNDS; round++) tens.push(await converge(bench, 10));
    const hundred = await converge(bench, 100);
    return [
      { name: "100 networks converge, beside 10 (ms)", value: hundred, baseline: median(tens), target: 12 },
      ...(await moves(bench)),
      ...(await gateways(bench)),
    ];
  });
