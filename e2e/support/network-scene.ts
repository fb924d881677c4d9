import { expect, vi } from "vitest";
import { inNode } from "../../lab/exec.ts";
import { Lab, ROUTER } from "../../lab/lab.ts";
import { labRouter } from "../../lab/router.ts";
import { CLUSTER_NAME, Cluster } from "../../resources/cluster.ts";
import { isReady } from "../../resources/definition/conditions.ts";
import { Network } from "../../resources/network.ts";
import { VirtualMachine } from "../../resources/virtual-machine.ts";
import { minutes } from "../../runtime/clock.ts";
import { waitFor } from "../../runtime/wait.ts";
import { succeed } from "./command.ts";
import { clearNamespace, createNamespace, Guest, TINY } from "./guests.ts";
import type { TestLab, TestNode } from "./lab.ts";

const namespace = "networks";
/** `expect.poll` does not work in a hook. */
const POLL = { timeout: minutes(2), interval: 200 };

/** The last VNI there is, and one that differs from it only in its upper eight bits. */
export const VNIS = { prod: 0xffffff, home: 0x00ffff };

const NETWORKS = {
  prod: {
    vni: VNIS.prod,
    domain: "prod.example.com",
    announce: true,
    ipv4: { cidr: "10.20.0.0/24" },
    ipv6: { cidr: "fd00:20::/64" },
  },
  home: { vni: VNIS.home, nat: true, ipv4: { cidr: "10.21.0.0/24" }, ipv6: { cidr: "fd00:21::/64" } },
};

/** A booted guest that has both its addresses. Its label `app` is its name. */
export type Peer = Guest & { v4: string; v6: string; mac: string };

export interface Scene {
  lab: TestLab;
  /** On the Network prod, which is announced. They begin on n2 and n3, and n1 as the primary. */
  web: Peer;
  db: Peer;
  /** On the Network home, which has NAT. It begins on n1. */
  far: Peer;
  /** Runs a command in the upstream router. */
  router(...command: string[]): Promise<string>;
  nodeOf(guest: Guest): Promise<TestNode>;
  close(): Promise<void>;
}

export async function openScene(lab: TestLab): Promise<Scene> {
  const { client } = lab;
  const setPeers = (bgp: { peers: { address: string; asn: number }[] } | null) =>
    client.patch(Cluster, { name: CLUSTER_NAME }, { spec: { bgp } });
  await Promise.all([labRouter(new Lab(lab.dir)), lab.kubectlOk(["skerry", "primary", "n1"])]);
  await setPeers({ peers: [ROUTER.address, ROUTER.address6].map((address) => ({ address, asn: ROUTER.asn })) });
  await createNamespace(client, namespace);
  for (const [name, spec] of Object.entries(NETWORKS)) await client.create(Network, { metadata: { name }, spec });

  async function boot(name: string, network: string, node: string): Promise<Peer> {
    const guest = new Guest(lab, namespace, name);
    const spec = { ...TINY, interfaces: [{ network }], placement: { nodes: [node] } };
    await client.create(VirtualMachine, { metadata: { name, namespace, labels: { app: name } }, spec });
    const [card] = (await guest.ready()).status.interfaces ?? [];
    const [v4 = "", v6 = ""] = card?.addresses ?? [];
    await guest.change({ placement: null });
    const configured = new RegExp(`${v4}/.*${v6}/.*default via`, "s");
    await vi.waitFor(async () => expect(await guest.sh("ip address show eth0; ip -6 route")).toMatch(configured), POLL);
    return Object.assign(guest, { v4, v6, mac: card?.mac ?? "" });
  }
  const [web, db, far] = await Promise.all([
    boot("web", "prod", "n2"),
    boot("db", "prod", "n3"),
    boot("far", "home", "n1"),
  ]);
  await waitFor(client, Network, { name: "prod" }, isReady);
  return {
    lab,
    web,
    db,
    far,
    router: async (...command) => succeed(await inNode(new Lab(lab.dir), ROUTER.name, command)),
    nodeOf: async (guest) => lab.node((await guest.get()).status.nodeName ?? ""),
    async close() {
      await setPeers(null);
      for (const name of Object.keys(NETWORKS)) await client.delete(Network, { name });
      await clearNamespace(lab, namespace);
      for (const name of Object.keys(NETWORKS))
        await vi.waitUntil(async () => !(await client.find(Network, { name })), POLL);
    },
  };
}

/** Resolves once a ping from a guest is answered. */
export const expectPing = (from: Guest, address: string, bytes = 56) =>
  expect.poll(() => from.sh(`ping -c 1 -W 1 -s ${bytes} ${address}`)).toContain("1 packets received");

/** Has a guest ping ten times a second throughout `work`, and fails if any ping goes unanswered. */
export async function expectNoLoss(from: Guest, address: string, work: () => Promise<unknown>): Promise<void> {
  await expectPing(from, address);
  await from.sh(`ping -i 0.1 ${address} >/tmp/pings 2>&1 </dev/null & echo $! >/tmp/pinger`);
  const answered = async () =>
    [...(await from.sh("cat /tmp/pings")).matchAll(/seq=(\d+) /g)].map(([, number]) => Number(number));
  async function more(): Promise<number[]> {
    const { length } = await answered();
    await expect.poll(async () => (await answered()).length).toBeGreaterThan(length);
    return answered();
  }
  try {
    await more();
    await work();
    const numbers = await more();
    expect(numbers.toSorted((a, b) => a - b)).toEqual([...numbers.keys()]);
  } finally {
    await from.sh("kill $(cat /tmp/pinger)");
  }
}

export const vtysh = async <T>(node: TestNode, command: string): Promise<T> =>
  JSON.parse(await node.exec("vtysh", "-c", `${command} json`));

/** For each node, where it sends a MAC's frames: the name of another node, or "here". */
export async function whereabouts(nodes: TestNode[], network: string, mac: string): Promise<Record<string, string>> {
  async function on(node: TestNode): Promise<[string, string]> {
    const all: { mac: string; ifname: string; dst?: string }[] = JSON.parse(
      await node.exec("bridge", "-json", "fdb", "show", "br", `sk-${network}`),
    );
    const entries = all.filter((entry) => entry.mac === mac);
    // FRR leaves the tunnel's entry for a MAC that has come to the node. The bridge then sends nothing there.
    if (entries.some(({ ifname }) => ifname !== `sv-${network}`)) return [node.name, "here"];
    const places = entries.flatMap(({ dst }) => nodes.find(({ address }) => address === dst)?.name ?? dst ?? []);
    return [node.name, places.join()];
  }
  return Object.fromEntries(await Promise.all(nodes.map(on)));
}

/** Waits until only `host` advertises a MAC, and every other node forwards to it. */
export async function expectOnlyAt(host: TestNode, nodes: TestNode[], network: "prod" | "home", mac: string) {
  const everywhere = Object.fromEntries(nodes.map(({ name }) => [name, name === host.name ? "here" : host.name]));
  await expect.poll(() => whereabouts(nodes, network, mac)).toEqual(everywhere);
  async function advertisers(): Promise<string[]> {
    const shown = await host.exec("vtysh", "-c", `show bgp l2vpn evpn route vni ${VNIS[network]} mac ${mac}`);
    return [...new Set([...shown.matchAll(/^\s+([\d.]+)\S* from /gm)].map(([, address = ""]) => address))];
  }
  await expect.poll(advertisers).toEqual([host.address]);
}
