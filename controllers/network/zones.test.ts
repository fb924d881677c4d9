import { expect, test } from "vitest";
import { Cluster } from "../../resources/cluster.ts";
import type { Resource } from "../../resources/definition/metadata.ts";
import { Network } from "../../resources/network.ts";
import { addressText } from "../../resources/values/subnet.ts";
import { fixedView, sample } from "../../runtime/fixed-view.ts";
import { sampleVm } from "../virtual-machine/samples.ts";
import { withAddressUse } from "./addresses.ts";
import { contentOf, nextSerial } from "./zones.ts";

const network = (name: string, cidr: string, gateway: string, domain = "example.com") =>
  sample(Network, { metadata: { name }, spec: { ipv4: { cidr } }, status: { ipv4: { cidr, gateway }, domain } });
const card = (network: string, address: string) => ({ network, mac: "02:00:00:00:00:aa", addresses: [address] });
const cluster = sample(Cluster, {
  metadata: { name: "cluster" },
  status: { coordinators: [{ name: "n1", address: "192.0.2.1", port: 1 }] },
});
const [low, high] = [network("low", "10.0.0.0/25", "10.0.0.1"), network("high", "10.0.0.128/25", "10.0.0.129")];
const web = sampleVm({ status: { interfaces: [card("low", "10.0.0.2"), card("high", "10.0.0.130")] } });
const hostsOf = (zone: string, ...objects: Resource[]) =>
  contentOf(zone, fixedView([cluster, ...objects]))?.hosts.map(({ name, addresses }) => `${name} ${addresses}`);

test("Networks that share a domain or a reverse zone have their names in one", () => {
  const names = ["gateway.example.com 10.0.0.129,10.0.0.1", "web.default.example.com 10.0.0.130,10.0.0.2"];
  expect(hostsOf("example.com", low, high, web)).toEqual(["ns.example.com 192.0.2.1", ...names]);
  expect(hostsOf("0.0.10.in-addr.arpa", low, high, web)).toEqual(names);
  expect(hostsOf("1.0.10.in-addr.arpa", low, high, web)).toBeUndefined();
});

test("an address from an earlier range has no name", () => {
  expect(hostsOf("example.com", network("low", "10.1.0.0/24", "10.1.0.1"), web)?.join()).not.toContain("web");
});

test("a zone with more names than the API can store keeps those that fit", () => {
  const vms = Array.from({ length: 6000 }, (_, index) => ({
    ...web,
    metadata: { ...web.metadata, name: `${index}`.padStart(63, "a"), namespace: "b".repeat(63) },
    status: { ...web.status, interfaces: [card("big", addressText(10 * 2 ** 24 + 2 + index))] },
  }));
  const domain = `${"c".repeat(60)}.com`;
  const content = contentOf(domain, fixedView([network("big", "10.0.0.0/16", "10.0.0.1", domain), ...vms]));
  expect(JSON.stringify(content).length).toBeLessThan(1400 * 1024);
  expect(content?.omitted).toBeGreaterThan(0);
  expect(content?.hosts).toHaveLength(6001 - (content?.omitted ?? 0));
});

test("a serial grows also under a primary whose clock is behind", () => {
  expect([nextSerial(5000_000), nextSerial(5000_000, 4000), nextSerial(5000_000, 6000)]).toEqual([5000, 5000, 6001]);
});

test("while a new range waits, the reservations of the old one stay in force", () => {
  const reservations = [{ address: "10.0.0.9" }];
  const spec = { ...low.spec, ipv4: { cidr: "10.1.0.0/24", reservations: [{ address: "10.1.0.9" }] } };
  const changing = { ...low, spec, status: { ...low.status, reservations } };
  expect(withAddressUse(changing, {}, fixedView([])).status).toMatchObject({ reservations });
});
