// The agent's two tables in the real nftables, with network namespaces for nodes and guests.
import { once } from "node:events";
import { afterAll, beforeAll, describe, expect, onTestFinished, test } from "vitest";
import { sampleInstance } from "../agent/domains/samples.ts";
import { Guard } from "../agent/firewall/guard.ts";
import { portName } from "../agent/firewall/port.ts";
import { bridgeName, GROUP, gatewayName, gatewayPortName } from "../agent/networks/links.ts";
import { resolve } from "../controllers/firewall/firewalls.ts";
import { CLUSTER_NAME, Cluster } from "../resources/cluster.ts";
import type { Manifest } from "../resources/definition/kind.ts";
import type { Resource } from "../resources/definition/metadata.ts";
import { Firewall } from "../resources/firewall.ts";
import { Network } from "../resources/network.ts";
import type { Card } from "../resources/virtual-machine-instance.ts";
import { fixedView, sample, uidOf } from "../runtime/fixed-view.ts";
import { arp, ethernet, icmp, ip, ipv4, ipv6, mac, udp } from "./support/frames.ts";
import { Space } from "./support/wires.ts";

const SUBNETS = { prod: 20, test: 30 };
type NetworkName = keyof typeof SUBNETS;

function network(name: NetworkName, spec: Manifest<Network>["spec"] = {}): Network {
  const ipv4 = { cidr: `10.${SUBNETS[name]}.0.0/24`, gateway: `10.${SUBNETS[name]}.0.1` };
  const ipv6 = { cidr: `fd00:${SUBNETS[name]}::/64`, gateway: `fd00:${SUBNETS[name]}::1` };
  return sample(Network, { metadata: { name }, spec: { ipv4, ipv6, ...spec }, status: { ipv4, ipv6 } });
}

const [N1, N2, OUTSIDE] = ["10.99.0.1", "10.99.0.2", "10.99.0.100"];
const cluster = sample(Cluster, {
  metadata: { name: CLUSTER_NAME },
  spec: {},
  status: { fabric: { reflectors: [N1], clients: [N2] } },
});

function guest(name: string, namespace: string, app: string, host: number, on: NetworkName = "prod") {
  const [v4, v6] = [`10.${SUBNETS[on]}.0.${host}`, `fd00:${SUBNETS[on]}::${host}`];
  const card: Card = { network: on, mac: `52:54:01:00:00:${host}`, address: v4, ipv6Address: v6 };
  const instance = (changes: Partial<Card> = {}) =>
    sampleInstance({
      metadata: { name, namespace, labels: { app } },
      spec: { uuid: uidOf(name), machine: { interfaces: [{ ...card, ...changes }] } },
    });
  return {
    on,
    v4,
    v6,
    mac: card.mac,
    linkLocal: `fe80::5054:1ff:fe00:${host}`,
    instance,
    tap: portName(instance(), card),
  };
}

const web = guest("web", "shop", "web", 11);
const db = guest("db", "shop", "db", 12);
/** Another tenant's, with the label that the shop trusts. */
const twin = guest("twin", "other", "web", 13);
const far = guest("far", "shop", "web", 14, "test");
const guests = [web, db, twin, far];

type Party = (typeof guests)[number] | "n1" | "n2" | "outside";
const spaces = new Map<Party, Space>();
const at = (party: Party) => spaces.get(party) as Space;
let guard: Guard;

type Spec = NonNullable<Manifest<Firewall>["spec"]>;

/** What an agent sees, once the controller has looked at these Firewalls. */
function viewOf(specs: Record<string, Spec>, changed: Resource[] = []) {
  const objects = [cluster, network("prod"), network("test"), ...guests.map((one) => one.instance()), ...changed];
  const firewalls = Object.entries(specs).map(([name, spec]) => {
    const firewall = sample(Firewall, { metadata: { name }, spec: { network: "prod", ...spec } });
    return { ...firewall, status: { ...firewall.status, ...resolve(firewall, fixedView(objects)) } };
  });
  return fixedView([...objects, ...firewalls]);
}

/** Begins with no connections on record. */
async function enforce(specs: Record<string, Spec>, changed: Resource[] = []) {
  await guard.update(viewOf({}, changed));
  await guard.update(viewOf(specs, changed));
}

/** A slow machine can only make a probe that should be blocked pass for blocked, and never fail the test. */
async function expectReach(...probes: [Party, string, boolean][]) {
  const found = probes.map(async ([from, probe, open]) => [probe, await at(from).reaches(probe, open ? 60_000 : 400)]);
  expect(await Promise.all(found)).toEqual(probes.map(([, probe, open]) => [probe, open]));
}

const bridge = (name: string) => `ip link add ${bridgeName(name)} group ${GROUP} up type bridge mcast_snooping 0`;

beforeAll(async () => {
  const parties: Party[] = [...guests, "n1", "n2", "outside"];
  await Promise.all(parties.map(async (party) => spaces.set(party, await Space.open())));
  const gateways = Object.entries(SUBNETS).map(
    ([name, subnet]) => `${bridge(name)}
      ip link add ${gatewayName(name)} group ${GROUP} up type veth peer ${gatewayPortName(name)} group ${GROUP}
      ip link set ${gatewayPortName(name)} master ${bridgeName(name)} up
      ip address add 10.${subnet}.0.1/24 dev ${gatewayName(name)}
      ip address add fd00:${subnet}::1/64 dev ${gatewayName(name)}`,
  );
  const taps = guests.map(
    (one) =>
      `ip link add ${one.tap} master ${bridgeName(one.on)} up type veth peer eth0 address ${one.mac} netns ${at(one).pid}`,
  );
  await at(
    "n1",
  ).sh(`echo 1 | tee /proc/sys/net/ipv4/{ip_forward,conf/all/arp_ignore} /proc/sys/net/ipv6/conf/all/forwarding
    ${[...gateways, ...taps].join("\n")}
    ip link add eth0 up type veth peer eth0 netns ${at("outside").pid}; ip address add ${N1}/24 dev eth0
    ip link add trunk master ${bridgeName("prod")} up type veth peer trunk netns ${at("n2").pid}`);
  await at("n2").sh(`${bridge("prod")}; ip link set trunk master ${bridgeName("prod")} up`);
  await at("outside").sh(`ip link set eth0 up; ip address add ${OUTSIDE}/24 dev eth0; ip address add ${N2}/24 dev eth0
    ip route add 10.16.0.0/12 via ${N1} src ${OUTSIDE}`);
  for (const one of guests) {
    await at(one).sh(`ip link set eth0 up; ip address add ${one.v4}/24 dev eth0; ip address add ${one.v6}/64 dev eth0
      ip route add 10.0.0.0/8 via 10.${SUBNETS[one.on]}.0.1; ip route add fd00::/16 via fd00:${SUBNETS[one.on]}::1`);
  }
  guard = new Guard(at("n1").run);
  await enforce({});
  // A link carries nothing until the kernel has seen its carrier.
  await expectReach(...guests.map((one): [Party, string, boolean] => ["n1", `ping ${one.v6}`, true]));
});
afterAll(() => Promise.all([...spaces.values()].map((space) => space.close())));

describe("frames that a guest writes itself", () => {
  const ALL = "ff:ff:ff:ff:ff:ff";
  const own = (payload: string) => ethernet(twin.mac, ALL, payload);
  const v4 = (from: string, payload: string, protocol = 17) => own(ipv4(from, "255.255.255.255", protocol, payload));
  const v6 = (from: string, payload: string, next = 58) => own(ipv6(from, "ff02::1", next, payload));
  const dhcp = (client: string) => udp(68, 67, "00".repeat(28) + mac(client));
  const advert = (target: string, options = `0201${mac(twin.mac)}`) => v6(twin.v6, icmp(136, ip(target) + options));
  const solicit = (from: string, target: string, options: string) => v6(from, icmp(135, ip(target) + options));
  const NONCE = "0e01010203040506";

  const HONEST = {
    IPv4: v4(twin.v4, udp(9, 9)),
    IPv6: v6(twin.v6, udp(9, 9), 17),
    "its link-local address": v6(twin.linkLocal, udp(9, 9), 17),
    "a random link-local address": v6("fe80::1234:5678:9abc:def0", udp(9, 9), 17),
    ARP: own(arp(twin.mac, twin.v4, "10.20.0.99")),
    "an ARP probe": own(arp(twin.mac, "0.0.0.0", twin.v4)),
    "RARP after a move": own(arp(twin.mac, "0.0.0.0", "0.0.0.0").replace("0806", "8035")),
    "a DHCP request": v4("0.0.0.0", dhcp(twin.mac)),
    "a DHCPv6 request": v6(twin.linkLocal, udp(546, 547), 17),
    "a router solicitation": v6(twin.linkLocal, icmp(133, `0101${mac(twin.mac)}`)),
    "a neighbour solicitation": solicit(twin.v6, "fd00:20::99", `0101${mac(twin.mac)}`),
    "a probe for a duplicate": solicit("::", twin.v6, NONCE),
    "a neighbour advertisement": advert(twin.v6),
    "one for its link-local address": advert(twin.linkLocal, ""),
  };
  const FORGED_ADDRESSES = {
    "another IPv4 address": v4(web.v4, udp(9, 9)),
    "another IPv6 address": v6(web.v6, udp(9, 9), 17),
    "another's link-local address": v6(web.linkLocal, udp(9, 9), 17),
    "ARP for another address": own(arp(twin.mac, "10.20.0.99", "10.20.0.99")),
    "an ARP probe for another address": own(arp(twin.mac, "0.0.0.0", "10.20.0.99")),
    "an advertisement of another address": advert(web.v6),
    "one of another's link-local address": advert(web.linkLocal),
    "a probe for another's address": solicit("::", web.v6, NONCE),
  };
  const FORBIDDEN = {
    "another MAC": ethernet("52:54:01:00:00:99", ALL, ipv4(twin.v4, "255.255.255.255", 17, udp(9, 9))),
    "no IPv4 address": v4("0.0.0.0", udp(9, 9)),
    "another MAC in ARP": own(arp("52:54:01:00:00:99", twin.v4, "10.20.0.99")),
    "another MAC in DHCP": v4("0.0.0.0", dhcp(web.mac)),
    "another MAC in an advertisement": advert(twin.v6, `0201${mac(web.mac)}`),
    "another MAC behind a nonce": solicit(twin.v6, "fd00:20::99", `${NONCE}0101${mac(web.mac)}`),
    "the gateway's link-local address": v6("fe80::1", udp(9, 9), 17),
    "an advertisement of it": advert("fe80::1"),
    "a DHCP answer": v4(twin.v4, udp(67, 68)),
    "a DHCPv6 answer": v6(twin.linkLocal, udp(547, 546), 17),
    "a router advertisement": v6(twin.linkLocal, icmp(134, "00".repeat(8))),
    "one behind an extension header": v6(twin.linkLocal, `3a00010400000000${icmp(134, "00".repeat(8))}`, 60),
    "one in a VLAN tag": own(`81000000${ipv6(twin.linkLocal, "ff02::1", 58, icmp(134, "00".repeat(8)))}`),
    "a redirect": v4(twin.v4, icmp(5), 1),
    "an IPv6 redirect": v6(twin.linkLocal, icmp(137)),
    "another protocol": own(`88b5${"00".repeat(20)}`),
  };
  const FRAMES = { ...HONEST, ...FORGED_ADDRESSES, ...FORBIDDEN };

  async function expectThrough(expected: object) {
    const { heard } = at(db);
    heard.length = 0;
    const last = v4(twin.v4, udp(9, 9, "0123456789"));
    at(twin).send(...Object.values(FRAMES), last);
    await expect.poll(() => heard, { interval: 20 }).toContain(last);
    const untagged = (frame: string) => frame.replace(/^(.{24})81000000/, "$1");
    const through = () =>
      Object.entries(FRAMES).flatMap(([name, frame]) => (heard.includes(untagged(frame)) ? name : []));
    await expect.poll(through, { interval: 20, timeout: 20_000 }).toEqual(Object.keys(expected));
  }

  test("get through only with its own MAC and addresses, and never as a DHCP server's or a router's", async () => {
    await enforce({});
    await expectThrough(HONEST);
  });

  test("may have any address where Skerry assigns none", async () => {
    await enforce({}, [twin.instance({ address: undefined, ipv6Address: undefined })]);
    await expectThrough({ ...HONEST, ...FORGED_ADDRESSES });
  });

  test("all get through from a router, which a label makes only in the namespaces that are named", async () => {
    const router = { router: true, selector: { matchLabels: { app: "web" } } };
    // Only a router is given frames that are not IP.
    const listener = { router: true, namespaces: ["shop"] };
    await enforce({ listener, routers: { ...router, namespaces: ["shop"] } });
    await expectThrough(HONEST);
    await enforce({ listener, routers: { ...router, namespaces: ["other"] } });
    await expectThrough(FRAMES);
  });
});

describe("with no Firewall", () => {
  test("a guest reaches its Network and its gateway's DNS, and no other Network, node or service", async () => {
    await enforce({});
    await expectReach(
      [web, `tcp ${twin.v4} 22`, true],
      [web, `udp ${twin.v6} 22`, true],
      [web, "ping 10.20.0.1", true],
      [web, "ping fd00:20::1", true],
      [web, "udp 10.20.0.1 53", true],
      [web, "tcp fd00:20::1 53", true],
      ["n1", `tcp ${web.v4} 22`, true],
      ["outside", `tcp ${N1} 22`, true],
      [web, "tcp 10.20.0.1 22", false],
      [web, "tcp fd00:20::1 22", false],
      [web, "udp 10.20.0.1 4789", false],
      [web, "tcp 10.30.0.1 53", false],
      [web, `tcp ${N1} 53`, false],
      [web, `ping ${N1}`, false],
      [web, `ping ${far.v4}`, false],
      [web, `ping ${far.v6}`, false],
      [web, `tcp ${OUTSIDE} 80`, false],
      ["outside", `tcp ${web.v4} 80`, false],
    );
  });

  test("routeTo and nat open one way and announce both, but none of them opens a node", async () => {
    await enforce({}, [network("prod", { routeTo: ["test"], announce: true }), network("test", { nat: true })]);
    await expectReach(
      [web, `tcp ${far.v4} 80`, true],
      [web, `udp ${far.v6} 80`, true],
      [far, `tcp ${web.v4} 80`, false],
      [web, `tcp ${OUTSIDE} 80`, true],
      ["outside", `tcp ${web.v4} 80`, true],
      [far, `tcp ${OUTSIDE} 80`, true],
      ["outside", `tcp ${far.v4} 80`, false],
      ["outside", `udp ${web.v4} 68`, false],
      ["outside", "ping 10.20.0.1", true],
      ["outside", "tcp 10.20.0.1 22", false],
      ["outside", "udp 10.20.0.1 4789", false],
      ["n1", "tcp 10.20.0.1 22", true],
      [web, `tcp ${N2} 80`, false],
      [far, `tcp ${N2} 80`, false],
      [web, `udp ${OUTSIDE} 4789`, false],
    );
  });

  test("a Network whose gateway is a node's own address does not close that node", async () => {
    const ipv4 = { cidr: "10.99.0.0/24", gateway: N1 };
    await enforce({}, [sample(Network, { metadata: { name: "typo" }, spec: { ipv4 }, status: { ipv4 } })]);
    await expectReach(["outside", `tcp ${N1} 22`, true]);
  });

  test("on a Bridged Network that the nodes are on, a guest opens nothing to a node and cannot pose as one", async () => {
    const prod = sample(Network, { metadata: { name: "prod" }, spec: { type: "Bridged", interface: "eth1" } });
    // db stands for a node.
    const nodes = { ...cluster, status: { ...cluster.status, fabric: { reflectors: [db.v4], clients: [twin.v4] } } };
    const asNode = { node: { router: true, namespaces: ["shop"], ...app("db") } };
    await enforce(asNode, [prod, nodes, twin.instance({ address: undefined, ipv6Address: undefined })]);
    await expectReach(
      [web, `tcp ${db.v4} 22`, false],
      [web, `udp ${db.v4} 4789`, false],
      [web, `ping ${db.v4}`, true],
      [db, `tcp ${web.v4} 22`, true],
      [twin, `ping ${web.v4}`, false],
      [twin, `ping ${web.v6}`, true],
    );
  });

  test("a tap that the node has not been told of, or that is being unplugged, carries nothing", async () => {
    await enforce({}, [twin.instance({ leaving: true })]);
    await expectReach([twin, `ping ${db.v4}`, false], [db, `ping ${twin.v4}`, false], [db, `ping ${web.v4}`, true]);
    await enforce({});
    await expectReach([twin, `ping ${db.v4}`, true], [db, `ping ${twin.v4}`, true]);
  });
});

const DENY = { action: "Deny" } as const;
const app = (name: string) => ({ selector: { matchLabels: { app: name } } });
const CLOSED = { db: { ...app("db"), ingress: [DENY] } };

describe("rules", () => {
  test("admit and block by protocol, port and range, in their order, and let answers through", async () => {
    const ingress: Spec["ingress"] = [
      { action: "Deny", from: [{ cidr: `${twin.v4}/32` }, { cidr: `${twin.v6}/128` }], protocol: "TCP", ports: [443] },
      { action: "Allow", protocol: "TCP", ports: [80, 443, 8001], portRanges: [{ start: 8000, end: 8100 }] },
      { action: "Allow", protocol: "UDP", ports: [53] },
      { action: "Allow", from: [{ cidr: "10.20.0.0/28" }, { cidr: `${web.v6}/128` }], protocol: "ICMP" },
      DENY,
    ];
    const egress: Spec["egress"] = [
      { action: "Allow", to: [{ cidr: `${web.v4}/32` }, { cidr: `${web.v6}/128` }] },
      DENY,
    ];
    await enforce({ db: { ...app("db"), ingress, egress } });
    await at(db).sh("ip neighbour flush all");
    await expectReach(
      ...(["v4", "v6"] as const).flatMap((family): [Party, string, boolean][] => [
        [twin, `tcp ${db[family]} 80`, true],
        [twin, `tcp ${db[family]} 8050`, true],
        [twin, `udp ${db[family]} 53`, true],
        [twin, `tcp ${db[family]} 443`, false],
        [web, `tcp ${db[family]} 443`, true],
        [web, `tcp ${db[family]} 22`, false],
        [web, `udp ${db[family]} 80`, false],
        [web, `ping ${db[family]} 4000`, true],
        [db, `tcp ${web[family]} 22`, true],
        [db, `udp ${web[family]} 22`, true],
        [db, `ping ${web[family]} 4000`, true],
        [db, `tcp ${twin[family]} 22`, false],
        [db, `ping ${twin[family]}`, false],
      ]),
      [twin, `ping ${db.v4}`, true],
      [twin, `ping ${db.v6}`, false],
      ["n1", `tcp ${db.v4} 80`, true],
      ["n1", `tcp ${db.v4} 22`, false],
      [twin, `tcp ${web.v4} 22`, true],
    );
  });

  test("take a selector for the guest's own namespace, unless they name others", async () => {
    const ingress: Spec["ingress"] = [
      { action: "Allow", from: [app("web")], protocol: "TCP", ports: [5432] },
      { action: "Allow", from: [{ namespaces: ["other"] }], protocol: "TCP", ports: [80] },
      { action: "Deny", from: [{ ...app("web"), namespaces: ["shop", "other"] }] },
    ];
    await enforce({ db: { ...app("db"), ingress, egress: [{ action: "Allow", to: [app("web")] }, DENY] } });
    await expectReach(
      [web, `tcp ${db.v4} 5432`, true],
      [web, `tcp ${db.v6} 5432`, true],
      [twin, `tcp ${db.v4} 5432`, false],
      [twin, `tcp ${db.linkLocal}%eth0 5432`, false],
      [twin, `tcp ${db.v4} 80`, true],
      [web, `tcp ${db.v4} 80`, false],
      ["n1", `tcp ${db.v4} 22`, true],
      [db, `tcp ${web.v4} 22`, true],
      [db, `tcp ${twin.v4} 22`, false],
    );
  });

  test("of several Firewalls are read by priority and name, and last those that any tenant can choose", async () => {
    const tcp = (action: "Allow" | "Deny", ...ports: number[]) => ({ action, protocol: "TCP", ports }) as const;
    await enforce({
      "a-chosen": { ...app("web"), egress: [tcp("Allow", 22), tcp("Deny", 8050)] },
      b: { egress: [tcp("Allow", 80), tcp("Deny", 22, 443)] },
      c: { egress: [tcp("Deny", 80)] },
      d: { ...app("web"), namespaces: ["shop"], priority: 1, egress: [tcp("Allow", 443)] },
      elsewhere: { network: "test", priority: 0, egress: [DENY] },
    });
    await expectReach(
      [twin, `tcp ${db.v4} 22`, false],
      [twin, `tcp ${db.v4} 80`, true],
      [twin, `tcp ${db.v4} 443`, false],
      [web, `tcp ${db.v4} 443`, true],
      [twin, `tcp ${db.v4} 8050`, false],
      [twin, `tcp ${db.v4} 5432`, true],
    );
  });

  test("that name VMs stay as they were until the controller has said which, and new ones are strict", async () => {
    const unresolved = (name: string, action: "Allow" | "Deny") =>
      sample(Firewall, {
        metadata: { name },
        spec: { network: "prod", ...app("db"), ingress: [{ action, from: [app("nobody")], protocol: "TCP" }] },
      });
    await enforce({ old: { ...app("db"), ingress: [{ action: "Deny", protocol: "UDP" }] } });
    await guard.update(viewOf({}, [unresolved("old", "Deny")]));
    await expectReach([web, `tcp ${db.v4} 80`, true], [web, `udp ${db.v4} 80`, false]);
    await guard.update(viewOf({}, [unresolved("a", "Allow"), unresolved("b", "Deny")]));
    await expectReach([web, `tcp ${db.v4} 80`, false], [web, `udp ${db.v4} 80`, true]);
  });

  test("hold at a tap to which libvirt has given a name of its own", async () => {
    const rename = (from: string, to: string) =>
      at("n1").sh(`ip link set ${from} down; ip link set ${from} name ${to} up`);
    await enforce(CLOSED);
    await rename(db.tap, "vnet0");
    await guard.adopt(db.instance(), [{ id: db.mac, tap: "vnet0" }], viewOf(CLOSED));
    await expectReach([db, `ping ${web.v4}`, true]);
    await expectReach([web, `ping ${db.v4}`, false]);
    await rename("vnet0", db.tap);
    await guard.adopt(db.instance(), [{ id: db.mac, tap: db.tap }], viewOf(CLOSED));
    await expectReach([db, `ping ${web.v4}`, true]);
  });

  test("leave a guest its DHCP when they deny all", async () => {
    await enforce({ all: { ingress: [DENY], egress: [DENY] } });
    const request = udp(68, 67, "00".repeat(28) + mac(db.mac));
    const frames = [
      ipv4("0.0.0.0", "255.255.255.255", 17, request),
      ipv6(db.linkLocal, "ff02::1:2", 17, udp(546, 547)),
    ];
    const sent = frames.map((frame) => ethernet(db.mac, "ff:ff:ff:ff:ff:ff", frame));
    at(db).send(...sent);
    await expect.poll(() => at("n1").heard, { interval: 20 }).toEqual(expect.arrayContaining(sent));
  });
});

/** A connection that db opens to web, on which web speaks only when it is told to. */
async function connection(port: number) {
  const listen = `import socket, sys
server = socket.create_server(("", ${port})); print(flush=True); one = server.accept()[0]; print(flush=True)
for line in sys.stdin: one.send(line.encode())`;
  const server = at(web).start(`exec /usr/bin/python3 -ISc '${listen}'`);
  await once(server.stdout, "data");
  const client = at(db).start(`exec cat </dev/tcp/${web.v4}/${port}`);
  onTestFinished(() => void [server.kill(), client.kill()]);
  await once(server.stdout, "data");
  return async (line: string) => {
    server.stdin.write(`${line}\n`);
    expect(`${(await once(client.stdout, "data"))[0]}`).toBe(`${line}\n`);
  };
}

test("a change of rules is atomic, and neither it nor a new agent ends a connection", async () => {
  await enforce(CLOSED);
  const say = await connection(7001);
  const stream = (from: typeof web) => ethernet(from.mac, db.mac, ipv4(from.v4, db.v4, 17, udp(9, 9)));
  const allowing = (port: number): Record<string, Spec> => ({
    db: {
      ...app("db"),
      ingress: [
        { action: "Deny", protocol: "TCP", ports: [port] },
        { action: "Allow", from: [app("web")], protocol: "UDP" },
        DENY,
      ],
    },
  });
  await guard.update(viewOf(allowing(1)));
  let sent = 0;
  const timer = setInterval(() => {
    // Each from another port, so that it is the rules that admit it.
    at(web).send(ethernet(web.mac, db.mac, ipv4(web.v4, db.v4, 17, udp(1024 + sent++, 9, "beef"))));
    at(twin).send(stream(twin));
  }, 5);
  onTestFinished(() => clearInterval(timer));
  for (let port = 2; port < 6; port++) await guard.update(viewOf(allowing(port)));
  guard = new Guard(at("n1").run);
  await guard.update(viewOf(allowing(1)));
  clearInterval(timer);
  await expect.poll(() => at(db).heard.filter((frame) => frame.endsWith("000a0000beef")).length).toBe(sent);
  expect(at(db).heard).not.toContain(stream(twin));
  await say("still there");
});

test("what is changed by hand is put right, and other tables are left alone", async () => {
  const nft = (script: string) => at("n1").run("nft", ["-f", "-"], { input: script });
  // A table that is made anew goes to the end of the list, and so does a chain.
  const ruleset = async () =>
    (await at("n1").sh("nft -t list ruleset"))
      .split(/^(?=\t?\w)/m)
      .map((part) => part.replace(/\s|\}/g, ""))
      .sort();
  await nft("table bridge mine { chain c { type filter hook forward priority 0; ether type 0x1234 drop; }; }");
  await enforce(CLOSED);
  const before = await ruleset();
  for (const edit of [
    "insert rule bridge skerry-guests ingress accept",
    "flush table inet skerry",
    "add chain inet skerry input { policy drop; }",
    "add chain bridge skerry-guests extra { type filter hook forward priority 0; policy drop; }",
    "add counter inet skerry extra",
    "add table bridge skerry-guests { flags dormant; }",
    "delete table bridge skerry-guests; delete table inet skerry",
  ]) {
    await nft(edit);
    expect(await ruleset(), edit).not.toEqual(before);
    await guard.update(viewOf(CLOSED), { inspect: true });
    expect(await ruleset(), edit).toEqual(before);
  }
  await expectReach([web, `ping ${db.v4}`, false], [db, `ping ${web.v4}`, true]);
});

test("a guest's bandwidth is limited both ways", async () => {
  await enforce({}, [db.instance({ limits: { bandwidth: "1Mi" } }), web.instance({ limits: { bandwidth: "16Gi" } })]);
  const count = async (party: Party) =>
    Number(JSON.parse(await at(party).sh("ip -j -s link show eth0"))[0].stats64.rx.bytes);
  for (const [from, to] of [
    [web, db],
    [db, web],
  ] as const) {
    const [before, began] = [await count(to), performance.now()];
    let mebibytes = 0;
    // Answers to the first flood draw on the bucket that the second needs, so that one may begin empty.
    for (let floods = 0; floods < 100 && mebibytes <= 0.5; floods++) {
      await at(from).sh(`dd if=/dev/zero bs=1400 count=6000 status=none >/dev/udp/${to.v4}/80`);
      mebibytes = ((await count(to)) - before) / 2 ** 20;
    }
    expect(mebibytes).toBeGreaterThan(0.5);
    // The bucket holds a second's worth.
    expect(mebibytes).toBeLessThan(1.1 + (performance.now() - began) / 1000);
  }
});

test("connections follow a guest to another node, also one on which only the other end speaks", async () => {
  await enforce(CLOSED);
  const say = await connection(7002);
  await expectReach([db, `udp ${web.v6} 53`, true]);
  const there = new Guard(at("n2").run);
  await there.update(viewOf(CLOSED));
  // As in a move, they are sent twice.
  for (const _ of [1, 2]) await there.takeFlows(db.instance(), (await guard.flowsOf(db.instance())) ?? {});
  await at("n1").sh(`ip link set ${db.tap} netns ${at("n2").pid}`);
  await at("n2").sh(`ip link set ${db.tap} master ${bridgeName("prod")} up`);
  await expectReach([db, `ping ${twin.v4}`, true], [web, `tcp ${db.v4} 80`, false]);
  await say("moved");
  const hostile = { [`${db.tap}-peers-ip`]: [["10.20.0.9 }; flush ruleset; #", "10.20.0.9", 1]] };
  await expect(there.takeFlows(db.instance(), hostile)).rejects.toThrow("neither IPv6 nor IPv4");
});
