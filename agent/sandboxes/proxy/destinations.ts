// Where the proxy may connect to.
import ipaddr from "ipaddr.js";
import { CLUSTER_NAME, Cluster } from "../../../resources/cluster.ts";
import { Network } from "../../../resources/network.ts";
import type { ProxySettings } from "../../../resources/sandbox-proxy.ts";
import type { View } from "../../../runtime/mirror.ts";

export interface Destination {
  host: string;
  port: number;
}

const isIpv6 = (host: string) => host.includes(":") && ipaddr.IPv6.isValid(host);

/** One spelling for each name and IPv6 address. */
const canonical = (host: string) =>
  isIpv6(host) ? ipaddr.IPv6.parse(host).toString() : host.toLowerCase().replace(/\.$/, "");

const matches = (pattern: string, host: string) =>
  pattern === "*" ||
  (pattern.startsWith("*.") ? host.endsWith(canonical(pattern.slice(1))) : canonical(pattern) === host);

/** Where the allow-list sends a connection, or undefined where it has no rule for it. */
export function routeOf({ allow }: ProxySettings, asked: Destination): Destination | undefined {
  const host = canonical(asked.host);
  // A resolver would end the name at a NUL or a space, after the rule had matched what follows.
  if (!/^[-\w]+(\.[-\w]+)*$/.test(host) && !(isIpv6(host) && !host.includes("%"))) return undefined;
  const rule = allow.find((one) => one.ports.includes(asked.port) && matches(one.host, host));
  return rule && { host: rule.redirect?.host ?? host, port: rule.redirect?.port ?? asked.port };
}

const CLOSED = Object.entries({
  "a loopback address": ["127.0.0.0/8", "::1/128"],
  "a link-local address": ["169.254.0.0/16", "fe80::/10"],
  // A connection to the first of each family goes to loopback.
  "no host's address": ["0.0.0.0/8", "::/96", "224.0.0.0/3", "ff00::/8"],
}).flatMap(([what, ranges]) => ranges.map((range) => ({ what, range: ipaddr.parseCIDR(range) })));

/** IPv6 ranges that stand for IPv4 addresses, with the byte at which that begins: mapped, translated, NAT64 and 6to4. */
const CARRIERS = (
  [
    ["::ffff:0:0/96", 12],
    ["::ffff:0:0:0/96", 12],
    ["64:ff9b::/96", 12],
    ["2002::/16", 2],
  ] as const
).map(([range, at]) => ({ range: ipaddr.parseCIDR(range), at }));

type Address = ipaddr.IPv4 | ipaddr.IPv6;

const within = (address: Address, range: [Address, number]) =>
  address.kind() === range[0].kind() && address.match(range);

function meaningsOf(address: Address): Address[] {
  const at = CARRIERS.find(({ range }) => within(address, range))?.at;
  return at ? [address, ipaddr.fromByteArray(address.toByteArray().slice(at, at + 4))] : [address];
}

/** What an address is, if the proxy must never connect to it. */
export function whyClosed(address: string, ofNodes: string[]): string | undefined {
  if (!ipaddr.isValid(address)) return "no address";
  const bytesOf = (one: Address) => one.toByteArray().join();
  const meanings = meaningsOf(ipaddr.parse(address));
  const closed = CLOSED.find(({ range }) => meanings.some((one) => within(one, range)));
  if (closed) return closed.what;
  const taken = new Set(ofNodes.filter((one) => ipaddr.isValid(one)).map((one) => bytesOf(ipaddr.parse(one))));
  return meanings.some((one) => taken.has(bytesOf(one))) ? "an address of a node" : undefined;
}

/** Every address at which some node answers, or undefined while the Cluster does not list the nodes. */
export function nodeAddresses(view: View): string[] | undefined {
  const cluster = view.get(Cluster, { name: CLUSTER_NAME });
  if (!cluster?.status.fabric) return undefined;
  const { reflectors, clients, guarded = [] } = cluster.status.fabric;
  const gateways = view.all(Network).flatMap(({ status }) => [status.ipv4?.gateway ?? [], status.ipv6?.gateway ?? []]);
  return [
    ...reflectors,
    ...clients,
    ...guarded,
    ...Object.values(cluster.spec.floatingAddresses ?? {}),
    ...gateways.flat(),
  ];
}
