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

/** Namespaces on n3's bridges that stand for further guests. They answer to no API, and their clock is the machine's. */
const PROBES = {
  near: { network: "default", addresses: ["10.213.15.200/20"], gateways: [] },
  far: { network: "far", addresses: ["10.31.0.200/24", "fd00:31::200/64"], gateways: ["10.31.0.1", "fd00:31::1"] },
};
type Probe = keyof typeof PROBES;

function plugProbe({ inNode }: BenchLab, probe: Probe) {
  const { network, addresses, gateways } = PROBES[probe];
  const script = [
    `ip netns add ${probe}`,
    `ip link add name ${probe} master sk-${network} up type veth peer name eth0 address 52:54:00:00:00:01 netns ${probe}`,
    `ip -n ${probe} link set eth0 up`,
    ...addresses.map((address) => `ip -n ${probe} address add ${address} dev eth0 nodad`),
    ...gateways.map((gateway) => `ip -n ${probe} route add default via ${gateway}`),
  ];
  return inNode("n3", ["sh", "-ec", script.join("\n")]);
}

/** The longest time without an answer while `work` is done, to pings that go every 10 ms. */
async function gapDuring({ lab }: BenchLab, probe: Probe, address: string, work: () => Promise<unknown>) {
  const command = ["ip", "netns", "exec", probe, "ping", "-D", "-i", "0.01", address];
  const [program = "", ...args] = await inNode(lab, "n3", command);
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
  const ranges = (n: number) => ({ ipv4: { cidr: `10.${n}.0.0/24` }, ipv6: { cidr: `fd00:${n}::/64` } });
  await client.create(Network, { metadata: { name: "routed" }, spec: ranges(30) });
  await client.create(Network, { metadata: { name: "far" }, spec: { ...ranges(31), routeTo: ["routed"] } });
  await waitFor(client, Network, { name: "far" }, isReady);
  await plugProbe(bench, "far");

  async function excess(probe: Probe, network: string, family: number): Promise<number> {
    const disks = [{ name: "root", image: "tiny" }];
    const spec = { memory: "128Mi", disks, interfaces: [{ network }], placement: { nodes: ["n1"] } };
    await client.create(VirtualMachine, { metadata: VM, spec });
    const address =
      (await waitFor(client, VirtualMachine, VM, isReady)).status.interfaces?.[0]?.addresses[family] ?? "";
    await client.patch(VirtualMachine, VM, { spec: { placement: null } });
    await waitOut(minutes(3), () =>
      bench.inNode("n3", ["ip", "netns", "exec", probe, "ping", "-c1", "-W1", address]).then(
        () => undefined,
        () => "the guest does not answer",
      ),
    );
    const excesses = [];
    for (let round = 0; round < 2 * ROUNDS - 1; round++) {
      const metadata = { name: `${probe}-${family}-${round}` };
      const gap = await gapDuring(bench, probe, address, async () => {
        const targetNode = round % 2 ? "n1" : "n2";
        await client.create(Migration, { metadata, spec: { virtualMachine: VM.name, targetNode } });
        await waitFor(client, Migration, metadata, isFinished);
      });
      excesses.push(gap - ((await client.get(Migration, metadata)).status.downtimeMilliseconds ?? Number.NaN));
    }
    await client.patch(VirtualMachine, VM, { spec: { lifecycle: { gracePeriod: "0s" } } });
    await kubectl(["delete", "vm", VM.name]);
    return median(excesses);
  }
  const figure = (name: string, value: number) => ({ name: `${name} (ms)`, value, baseline: null, target: 1000 });
  return [
    figure("gap in pings beyond a move's downtime", await excess("near", "default", 0)),
    figure("the same from another Network, IPv4", await excess("far", "routed", 0)),
    figure("the same from another Network, IPv6", await excess("far", "routed", 1)),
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
    handovers.push(await gapDuring(bench, "near", GATEWAY, () => kubectl(["skerry", "primary", "n2"])));
    const crash = async () => {
      await labCommand("fault", lab, "n2", "crash");
      await waitOut(minutes(1), async () =>
        ((await primary()) ?? "n2") === "n2" ? "n2 is still the primary" : undefined,
      );
    };
    crashes.push(await gapDuring(bench, "near", GATEWAY, crash));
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
    await plugProbe(bench, "near");
    const tens = [];
    for (let round = 0; round < ROUNDS; round++) tens.push(await converge(bench, 10));
    const hundred = await converge(bench, 100);
    return [
      { name: "100 networks converge, beside 10 (ms)", value: hundred, baseline: median(tens), target: 12 },
      ...(await moves(bench)),
      ...(await gateways(bench)),
    ];
  });
