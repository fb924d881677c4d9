import { chmod, mkdir, mkdtemp, readFile, rm } from "node:fs/promises";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { afterAll, beforeAll, expect, test } from "vitest";
import { CLUSTER_NAME, Cluster } from "../resources/cluster.ts";
import { Namespace } from "../resources/core/namespace.ts";
import { findCondition, verdictOf } from "../resources/definition/conditions.ts";
import type { Manifest } from "../resources/definition/kind.ts";
import { DNS_DEGRADED } from "../resources/dns.ts";
import { Network } from "../resources/network.ts";
import { Node } from "../resources/node.ts";
import { VirtualMachine } from "../resources/virtual-machine.ts";
import { Zone } from "../resources/zone.ts";
import { Client, pathOf } from "../runtime/client.ts";
import { agentOf } from "../runtime/identities.ts";
import { waitFor } from "../runtime/wait.ts";
import { type ControlPlane, startControlPlane } from "./support/control-plane.ts";
import { askForLease, daemonsOf, type Machine, machine, startServing } from "./support/dhcp-rig.ts";
import { StandIns } from "./support/stand-ins.ts";
import { ask, certified, grant } from "./support/tenants.ts";

// Two coordinators whose bridges a cable joins. n1 has the gateway at first. The tests build on each other.

const LAN = { name: "lan" };
const DOMAIN = "lan.example.com";
const [RED_MAC, BLUE_MAC, PRINTER_MAC] = ["02:00:00:00:00:0a", "02:00:00:00:00:0b", "02:00:00:00:00:0c"];
const ADDRESSES = { n1: "10.99.0.1", n2: "10.99.0.2" };
const SECONDARY = "10.99.0.53";
type Name = keyof typeof ADDRESSES;

let plane: ControlPlane;
let standIns: StandIns;
let home: string;
let nodes: Record<Name, Machine>;
let red: Machine;
let blue: Machine;
let printer: Machine;
const agents: Partial<Record<Name, Awaited<ReturnType<typeof startServing>>>> = {};

async function startAgent(name: Name, holdsGateway: boolean) {
  const dir = join(home, name);
  const as = await certified(plane, agentOf(name));
  agents[name] = await startServing(nodes[name], { name, address: ADDRESSES[name], dir }, as);
  tellOfLinks(name, holdsGateway);
}

const tellOfLinks = (name: Name, holdsGateway: boolean) =>
  agents[name]?.segments.set("lan", {
    bridge: "sk-lan",
    gateway: holdsGateway ? "sg-lan" : undefined,
    mtu: 1400,
    indexes: [],
  });

const makeGateway = (node: Machine) =>
  node.ip(`link add sg-lan address 52:54:02:00:00:01 type veth peer sp-lan
    link set sg-lan addrgenmode none
    link set sp-lan master sk-lan up
    link set sg-lan up
    address add 10.20.0.1/23 dev sg-lan
    address add fe80::1/64 dev sg-lan nodad
    address add fd00:20::1/64 dev sg-lan nodad`);

async function plugIn(node: Machine, mac: string): Promise<Machine> {
  const guest = await machine();
  await node.ip(`link add tap${guest.pid} master sk-lan up type veth peer eth0 address ${mac} netns ${guest.pid}`);
  await guest.ip("link set eth0 up");
  return guest;
}

type Card = NonNullable<NonNullable<Manifest<VirtualMachine>["spec"]>["interfaces"]>[number];

async function createVm(namespace: string, name: string, card: Card, node = "n1") {
  const spec = { memory: "64Mi", interfaces: [{ network: "lan", ...card }], placement: { nodes: [node] } };
  await plane.client.create(VirtualMachine, { metadata: { namespace, name }, spec });
}

const addressesOf = async (namespace: string, name: string) =>
  (await waitFor(plane.client, VirtualMachine, { namespace, name }, ({ status }) => !!status.interfaces)).status
    .interfaces?.[0]?.addresses;

const dig = async (from: Machine, ...question: string[]) =>
  (await from.run("dig", ["+time=5", "+tries=6", ...question])).trim();
const short = (from: Machine, server: string, ...question: string[]) => dig(from, "+short", `@${server}`, ...question);
const serialOn = async (name: Name) => Number((await short(nodes[name], ADDRESSES[name], DOMAIN, "SOA")).split(" ")[2]);
const setDns = (dns: object) => plane.client.patch(Cluster, { name: CLUSTER_NAME }, { spec: { dns } });

beforeAll(async () => {
  home = await mkdtemp(join(tmpdir(), "skerry-names-"));
  for (const dir of [home, join(home, "n1"), join(home, "n2")]) {
    await mkdir(dir, { recursive: true });
    await chmod(dir, 0o711);
  }
  const [n1, n2] = await Promise.all([machine(), machine()]);
  nodes = { n1, n2 };
  plane = await startControlPlane();
  standIns = new StandIns(plane.client);
  await standIns.add({ n1: {}, n2: {}, n3: {} });
  for (const name of ["n1", "n2"] as const) {
    await plane.client.patch(Node, { name }, { spec: { role: "Coordinator" } });
    await nodes[name].ip(`address add ${ADDRESSES[name]} dev lo
      link add sk-lan up type bridge mcast_snooping 0
      address add 192.0.0.8/32 dev sk-lan
      address add 100:0:0:1::1/64 dev sk-lan nodad`);
    await nodes[name].run("sysctl", ["-w", "net.ipv4.conf.sk-lan.arp_ignore=1", "net.ipv6.conf.sk-lan.accept_ra=0"]);
    await startAgent(name, name === "n1");
    if (name === "n1") await makeGateway(n1);
  }
  await n1.ip(`link add cable master sk-lan up type veth peer cable netns ${n2.pid}`);
  await n2.ip("link set cable master sk-lan up");

  for (const name of ["red", "blue"]) await plane.client.create(Namespace, { metadata: { name } });
  const lan = await plane.client.create(Network, {
    metadata: LAN,
    spec: {
      domain: DOMAIN,
      ipv4: {
        cidr: "10.20.0.0/23",
        ranges: [{ start: "10.20.0.100", end: "10.20.0.102" }],
        reservations: [{ address: "10.20.0.100", mac: PRINTER_MAC, name: "printer" }],
      },
      ipv6: { cidr: "fd00:20::/64", reservations: [{ address: "fd00:20::2", mac: PRINTER_MAC, name: "printer" }] },
    },
  });
  const networks = [{ ...LAN, uid: lan.metadata.uid, generation: 1 }];
  for (const name of ["n1", "n2"]) {
    const path = pathOf(Node, { name }, "status");
    expect(await ask(plane.connection, "PATCH", path, { status: { networks } })).toMatchObject({ code: 200 });
  }
  await createVm("red", "web", { mac: RED_MAC }, "n2");
  await addressesOf("red", "web");
  await createVm("blue", "web", { mac: BLUE_MAC, address: "10.20.1.7", ipv6Address: "fd00:20::b:7" }, "n2");
  [red, blue, printer] = await Promise.all([plugIn(n2, RED_MAC), plugIn(n2, BLUE_MAC), plugIn(n2, PRINTER_MAC)]);
});

afterAll(async () => {
  for (const agent of Object.values(agents)) await agent.stop();
  for (const [name, node] of Object.entries(nodes)) {
    for (const pid of Object.values(await daemonsOf(node, join(home, name)))) process.kill(pid, "SIGKILL");
  }
  for (const each of [red, blue, printer, ...Object.values(nodes)]) each?.end();
  await standIns.stop();
  await plane.stop();
  await rm(home, { recursive: true });
});

test("F39: machines that present one identifier get the addresses of their MACs, also when it changes", async () => {
  expect(await addressesOf("red", "web")).toEqual(["10.20.0.101", "fd00:20::3"]);
  await addressesOf("blue", "web");
  const leases = (identifier?: string) =>
    Promise.all(
      [red, blue, printer].map(async (guest) => {
        const both = await Promise.all([askForLease(guest, "-4", identifier), askForLease(guest, "-6", identifier)]);
        return both.join("");
      }),
    );
  const addressesIn = (lease: string) =>
    [...lease.matchAll(/(?:fixed-address|iaaddr) ([\w.:]+)/g)].map(([, one]) => one);
  const expected = [
    ["10.20.0.101", "fd00:20::3"],
    ["10.20.1.7", "fd00:20::b:7"],
    ["10.20.0.100", "fd00:20::2"],
  ];
  const first = await leases();
  expect(first.map(addressesIn)).toEqual(expected);
  expect((await leases("00:03:00:01:02:00:00:00:00:99")).map(addressesIn)).toEqual(expected);

  for (const option of [
    "subnet-mask 255.255.254.0",
    "routers 10.20.0.1",
    "interface-mtu 1400",
    "dhcp-rebinding-time 43260",
    "domain-name-servers 10.20.0.1",
    `domain-search "red.${DOMAIN}.", "${DOMAIN}."`,
    "dhcp6.name-servers fd00:20::1",
    `dhcp6.domain-search "red.${DOMAIN}.", "${DOMAIN}."`,
  ]) {
    expect(first[0]).toContain(`option ${option};`);
  }
  expect(first[1]).toContain(`option domain-search "blue.${DOMAIN}.", "${DOMAIN}.";`);
  expect(first[2]).toContain(`option domain-search "${DOMAIN}.";`);
  await red.ip("address add 10.20.0.101/23 dev eth0\naddress add fd00:20::3/128 dev eth0");
});

test("only the gateway is advertised as a router, with the prefix and the MTU and no addresses to make up", async () => {
  const routes = async () => (await red.run("ip", ["-6", "route", "show", "default"])).trim().split("\n");
  await expect.poll(routes).toEqual([expect.stringMatching(/^default via fe80::1 dev eth0 .* mtu 1400/)]);
  expect(await red.run("ip", ["-6", "route", "show", "fd00:20::/64"])).toContain("dev eth0");
  expect((await red.ip("address show dev eth0")).match(/fd00:[\w:]+/g)).toEqual(["fd00:20::3"]);
});

test("a guest resolves its Network's names both ways, and two tenants' VMs of one name differ", async () => {
  await expect.poll(() => short(red, "10.20.0.1", `web.blue.${DOMAIN}`)).toBe("10.20.1.7");
  await expect.poll(() => short(red, "10.20.0.1", "-x", "10.20.1.7")).toBe(`web.blue.${DOMAIN}.`);
  await expect.poll(() => short(red, "fd00:20::1", "-x", "fd00:20::3")).toBe(`web.red.${DOMAIN}.`);
  expect(await short(red, "10.20.0.1", `web.red.${DOMAIN}`)).toBe("10.20.0.101");
  expect(await short(red, "10.20.0.1", "+tcp", `web.red.${DOMAIN}`, "AAAA")).toBe("fd00:20::3");
  expect(await short(red, "10.20.0.1", `printer.${DOMAIN}`, `gateway.${DOMAIN}`)).toBe("10.20.0.100\n10.20.0.1");
  expect(await dig(red, "@10.20.0.1", `db.red.${DOMAIN}`)).toContain("NXDOMAIN");
});

test("other names, also those of another Network, go to the node's resolver", async () => {
  const answers = ["--address=/example.org/192.0.2.1", "--address=/default.internal/192.0.2.2"];
  const alone = ["--conf-file=/dev/null", "--no-resolv", "--bind-interfaces", "--listen-address=127.0.0.2"];
  await nodes.n1.ip("address add 127.0.0.2/8 dev lo");
  await nodes.n1.run("dnsmasq", [...alone, ...answers, `--pid-file=${join(home, "n1/upstream.pid")}`]);
  await expect.poll(() => short(red, "10.20.0.1", "www.example.org")).toBe("192.0.2.1");
  expect(await short(red, "10.20.0.1", "gateway.default.internal")).toBe("192.0.2.2");
  const { gateway } = (await plane.client.get(Network, { name: "default" })).status.ipv4 ?? {};
  await expect.poll(() => short(nodes.n1, ADDRESSES.n1, "gateway.default.internal")).toBe(gateway);
});

test("zones go to the listed secondaries only, which are told of a change", async () => {
  const { n1 } = nodes;
  await n1.ip(`address add ${SECONDARY} dev lo`);
  const transfer = (from: string, zone = DOMAIN) => dig(n1, "-b", from, `@${ADDRESSES.n1}`, zone, "AXFR");
  expect(await transfer(SECONDARY)).toContain("Transfer failed");

  // 4 is the opcode of NOTIFY.
  const notified = n1.run(process.execPath, [
    "-e",
    `require("dgram").createSocket("udp4").bind(53, "${SECONDARY}").on("message", (packet) => {
      if (packet[2] >> 3 === 4 && packet.includes("example")) process.exit();
    })`,
  ]);
  await expect.poll(() => n1.run("ss", ["-uln"])).toContain(`${SECONDARY}:53`);
  await setDns({ secondaries: [SECONDARY] });
  await notified;
  await expect.poll(() => transfer(SECONDARY)).toMatch(/web\.red\.lan\.example\.com\.\s+30\s+IN\s+AAAA\s+fd00:20::3/);
  expect(await transfer(SECONDARY, "1.20.10.in-addr.arpa")).toMatch(/^7\.1\.20\.10\.in-addr\.arpa\..*PTR\s+web\.blue/m);
  for (const from of ["127.0.0.1", ADDRESSES.n1]) expect(await transfer(from)).toContain("Transfer failed");
  expect(await dig(red, "@10.20.0.1", DOMAIN, "AXFR")).not.toContain("web.red");
  expect(await readFile(join(home, "n1/powerdns/pdns.conf"), "utf8")).toContain("\nsecurity-poll-suffix=\n");
});

test("leases lists every holder to an administrator, and to a tenant its own", async () => {
  const tenant = await grant(plane, "rita", "--role", "view", "-n", "red");
  const [all, own] = await Promise.all([
    plane.kubectlOk(["skerry", "leases", "lan"]),
    tenant.kubectlOk(["skerry", "leases", "lan", "-o", "json"]),
  ]);
  expect(all.split("\n").map((line) => line.split(/ +/).join(" "))).toEqual([
    "ADDRESS MAC HOLDER NAME",
    `10.20.0.1 - gateway gateway.${DOMAIN}`,
    `10.20.0.100 ${PRINTER_MAC} reservation printer.${DOMAIN}`,
    `10.20.0.101 ${RED_MAC} red/web web.red.${DOMAIN}`,
    `10.20.1.7 ${BLUE_MAC} blue/web web.blue.${DOMAIN}`,
    `fd00:20::1 - gateway gateway.${DOMAIN}`,
    `fd00:20::2 ${PRINTER_MAC} reservation printer.${DOMAIN}`,
    `fd00:20::3 ${RED_MAC} red/web web.red.${DOMAIN}`,
    `fd00:20::b:7 ${BLUE_MAC} blue/web web.blue.${DOMAIN}`,
  ]);
  expect(JSON.parse(own).map(({ address }: { address: string }) => address)).toEqual([
    "10.20.0.1",
    "10.20.0.101",
    "fd00:20::1",
    "fd00:20::3",
  ]);
  expect(JSON.stringify(await tenant.client.get(Network, LAN))).not.toContain("printer");

  const hypervisor = new Client(await certified(plane, agentOf("n3")));
  for (const client of [tenant.client, hypervisor]) {
    await expect(client.list(Zone)).rejects.toMatchObject({ code: 403 });
    client.close();
  }
});

test("a full range and a reservation of a VM's address name the other party, and end when it is gone", async () => {
  const { client } = plane;
  const next = { namespace: "red", name: "next" };
  await createVm("red", "last", {});
  expect(await addressesOf("red", "last")).toContain("10.20.0.102");
  await createVm("red", "next", {});
  const full = await waitFor(client, VirtualMachine, next, (vm) => verdictOf(vm).reason === "NetworkFull");
  expect(verdictOf(full).message).toContain("10.20.0.100-10.20.0.102: they belong to last, web, and VMs in other");

  const reservations = [{ address: "fd00:20::4", name: "scanner" }];
  await client.patch(Network, LAN, { spec: { ipv6: { reservations } } });
  const contested = await waitFor(client, Network, LAN, (network) => verdictOf(network).reason === "AddressInUse");
  expect(verdictOf(contested).message).toContain("fd00:20::4 belongs to VM red/last");

  await client.delete(VirtualMachine, { namespace: "red", name: "last" });
  expect(await addressesOf("red", "next")).toEqual(["10.20.0.102", "fd00:20::2"]);
  await expect.poll(() => short(red, "10.20.0.1", `scanner.${DOMAIN}`, "AAAA")).toBe("fd00:20::4");
  await expect.poll(() => short(red, "10.20.0.1", "-x", "10.20.0.102")).toBe(`next.red.${DOMAIN}.`);
});

test("names outlive the agent, and the next one restarts nothing", async () => {
  await expect.poll(() => short(red, "10.20.0.1", `next.red.${DOMAIN}`)).toBe("10.20.0.102");
  await agents.n1?.stop();
  const { "powerdns/pdns.pid": powerDns, "resolvers/lan/dnsmasq.pid": resolver } = await daemonsOf(
    nodes.n1,
    `${home}/n1`,
  );
  await expect.poll(() => short(red, "10.20.0.1", `next.red.${DOMAIN}`)).toBe("10.20.0.102");

  await plane.client.delete(VirtualMachine, { namespace: "red", name: "next" });
  await startAgent("n1", true);
  await expect.poll(() => dig(red, "@10.20.0.1", `next.red.${DOMAIN}`)).toContain("NXDOMAIN");
  expect(Object.values(await daemonsOf(nodes.n1, `${home}/n1`))).toEqual(expect.arrayContaining([powerDns, resolver]));
});

test("after a change of primary the gateway answers from there, and the serial goes on growing", async () => {
  const before = await serialOn("n1");
  await plane.kill("apiserver");
  await nodes.n1.ip("link del sg-lan");
  tellOfLinks("n1", false);
  await makeGateway(nodes.n2);
  tellOfLinks("n2", true);
  await expect.poll(() => plane.client.get(Network, LAN)).toBeDefined();
  await createVm("blue", "db", { address: "10.20.1.8" });
  await expect.poll(() => short(red, "10.20.0.1", `db.blue.${DOMAIN}`)).toBe("10.20.1.8");
  const after = await serialOn("n2");
  expect(after).toBeGreaterThan(before);
  await expect.poll(() => serialOn("n1")).toBe(after);
  const running = async (name: Name) => Object.keys(await daemonsOf(nodes[name], join(home, name))).join(" ");
  await expect.poll(() => running("n1")).not.toMatch(/router|resolvers/);
  await expect.poll(() => running("n2")).toContain("lan/router.pid");
});

test("a port that is taken shows in the Network's status, until PowerDNS is given another", async () => {
  const degraded = async () => findCondition(await plane.client.get(Network, LAN), DNS_DEGRADED);
  const squatter = ["--conf-file=/dev/null", "--no-resolv", "--bind-interfaces", `--listen-address=${ADDRESSES.n2}`];
  await nodes.n2.run("dnsmasq", [...squatter, "--port=5300", `--pid-file=${join(home, "n2/squatter.pid")}`]);
  await setDns({ port: 5300 });
  await expect.poll(degraded).toMatchObject({ status: "True", message: expect.stringMatching(/^n2: .*5300.*in use/) });
  await setDns({ port: 5301 });
  await expect.poll(degraded).toMatchObject({ status: "False" });
  await expect.poll(() => short(red, "10.20.0.1", `db.blue.${DOMAIN}`)).toBe("10.20.1.8");
});

test("a deleted Network leaves no zone and no dnsmasq", async () => {
  const { client } = plane;
  for (const { metadata } of (await client.list(VirtualMachine)).items) await client.delete(VirtualMachine, metadata);
  await client.delete(Network, LAN);
  await expect.poll(() => dig(nodes.n2, "-p", "5301", `@${ADDRESSES.n2}`, DOMAIN, "SOA")).toContain("REFUSED");
  await expect
    .poll(async () => Object.keys(await daemonsOf(nodes.n2, `${home}/n2`)).sort())
    .toEqual(["powerdns/pdns.pid", "squatter.pid"]);
});
