import { join } from "node:path";
import { DNS_PORT } from "../../resources/dns.ts";
import type { Range } from "../../resources/network-addresses.ts";
import { addressText, subnetOf } from "../../resources/values/subnet.ts";
import { Daemon, type World } from "./daemon.ts";

// Every value that is rendered here has passed the API's checks as an address, a MAC or a DNS name.

/** The dnsmasq whose files in `folder` begin with `name`. A restart, unlike a reload, also makes it forget its leases. */
export function dnsmasq(folder: string, name: string, { run, clock }: World): Daemon {
  const [config, pidFile] = [join(folder, `${name}.conf`), join(folder, `${name}.pid`)];
  const mark = `--conf-file=${config}`;
  const start = () => run("dnsmasq", [mark, `--pid-file=${pidFile}`]);
  return new Daemon({ name: "dnsmasq", config, pidFile, mark, start }, clock);
}

/** The link that a dnsmasq serves. */
export interface Post {
  link: string;
  /** Its sockets are bound to a link by number, so one that is made anew calls for a restart. */
  indexes: number[];
  mtu: number;
  domain: string;
}

export interface Client {
  mac: string;
  address: string;
  /** A VM's. */
  namespace?: string | undefined;
}

const render = ({ link, indexes }: Post, lines: string[]) =>
  [
    `# links ${indexes.join(" ")}`,
    `interface=${link}`,
    "except-interface=lo",
    "bind-dynamic",
    // Watching resolv.conf takes an inotify instance, of which root has 128.
    "no-resolv",
    "no-hosts",
    ...lines,
    "",
  ].join("\n");

/** Skerry assigns every address and keeps it in etcd, so dnsmasq has no pool and no memory of its own. */
const STATIC = [
  "port=0",
  "leasefile-ro",
  // Every node hears every guest's broadcasts, and answers only its own.
  "dhcp-ignore=tag:!known",
];

/** A VM looks a short name up in its own namespace first. Options with a tag override those without. */
function clientLines(clients: Client[], domain: string, searching: (tag: string, domains: string[]) => string[]) {
  const lines = clients.flatMap(({ mac, address, namespace }) => {
    const given = address.includes(":") ? `[${address}]` : address;
    if (!namespace) return `dhcp-host=${mac},${given}`;
    const tag = `in-${namespace}`;
    return [`dhcp-host=${mac},set:${tag},${given}`, ...searching(`tag:${tag},`, [`${namespace}.${domain}`, domain])];
  });
  return [...searching("", [domain]), ...[...new Set(lines)].sort()];
}

export function renderDhcp(post: Post, { cidr, gateway }: Range, clients: Client[]): string {
  const { network, prefixLength } = subnetOf(cidr);
  return render(post, [
    ...STATIC,
    `dhcp-range=${addressText(network)},static,${addressText(2 ** 32 - 2 ** (32 - prefixLength))},24h`,
    `shared-network=${post.link},${addressText(network)}`,
    // A renewal by unicast goes to the gateway, and so not to the guest's node. After T2 a client asks by broadcast.
    "dhcp-option=option:T1,43200",
    "dhcp-option=option:T2,43260",
    "dhcp-authoritative",
    "dhcp-lease-max=65536",
    // Clones of one image may share a client identifier.
    "dhcp-ignore-clid",
    "no-ping",
    "quiet-dhcp",
    `dhcp-option=option:router,${gateway}`,
    `dhcp-option=option:dns-server,${gateway}`,
    `dhcp-option-force=option:mtu,${post.mtu}`,
    ...clientLines(clients, post.domain, (tag, domains) => [
      `dhcp-option=${tag}option:domain-name,${domains[0]}`,
      `dhcp-option=${tag}option:domain-search,${domains.join(",")}`,
    ]),
  ]);
}

const range6 = (cidr: string, lifetime: string) => `dhcp-range=${cidr.replace("/", ",static,")},${lifetime}`;

/**
 * dnsmasq finds a client's MAC by neighbour discovery, but files a lease under its DUID, and then refuses the address
 * to the same MAC with another DUID. So it may keep no lease at all, and none runs out unless the client asks for that.
 * Such a client is told at its renewal to request the address anew, and by whichever node it has moved to since: all
 * have one DUID, under the enterprise number that RFC 5612 sets aside.
 */
export const renderDhcp6 = (post: Post, { cidr, gateway }: Range, clients: Client[]): string =>
  render(post, [
    ...STATIC,
    "dhcp-lease-max=0",
    "dhcp-duid=32473,53:4b",
    range6(cidr, "infinite"),
    `shared-network=${post.link},${gateway}`,
    "quiet-dhcp6",
    `dhcp-option=option6:dns-server,[${gateway}]`,
    ...clientLines(clients, post.domain, (tag, domains) => [
      `dhcp-option=${tag}option6:domain-search,${domains.join(",")}`,
    ]),
  ]);

/** A static range makes the advertisements say that addresses come from DHCPv6 alone. */
export const renderRouter = (post: Post, { cidr, gateway }: Range): string =>
  render(post, [
    ...STATIC,
    range6(cidr, "24h"),
    "enable-ra",
    // At most every 600 s, and valid for the longest that RFC 4861 allows: guests keep their route through an outage.
    `ra-param=${post.link},mtu:${post.mtu},600,9000`,
    "quiet-ra",
    "quiet-dhcp6",
    `dhcp-option=option6:dns-server,[${gateway}]`,
    `dhcp-option=option6:domain-search,${post.domain}`,
  ]);

/** Asks PowerDNS for this Network's own names only, so that its guests learn nothing of other Networks. */
export function renderResolver(
  post: Post,
  ranges: Range[],
  powerDns: { address: string; port: number },
  resolvers: string[],
): string {
  const authority = `${powerDns.address}#${powerDns.port}`;
  return render(post, [
    `port=${DNS_PORT}`,
    // A new VM's name is not held up by an earlier "no such name". The node's resolvers have caches of their own.
    "cache-size=0",
    `server=/${post.domain}/${authority}`,
    ...ranges.map(({ cidr }) => `rev-server=${cidr},${authority}`),
    ...resolvers.map((address) => `server=${address}`),
  ]);
}
