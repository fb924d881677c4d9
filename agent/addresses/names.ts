import { mkdir, readdir, rm } from "node:fs/promises";
import { isIP } from "node:net";
import { join } from "node:path";
import { CLUSTER_NAME, Cluster } from "../../resources/cluster.ts";
import { DNS_PORT } from "../../resources/dns.ts";
import { Network, rangesOf } from "../../resources/network.ts";
import { Node } from "../../resources/node.ts";
import { Zone } from "../../resources/zone.ts";
import { seconds } from "../../runtime/clock.ts";
import { messageOf } from "../../runtime/errors.ts";
import { readText } from "../../runtime/files.ts";
import { type Context, reconciler, watch } from "../../runtime/reconciler.ts";
import type { Host } from "../host.ts";
import { dnsmasq, renderResolver } from "./dnsmasq.ts";
import { PowerDns, type Service } from "./powerdns.ts";

type Needs = Pick<Host, "address" | "dir" | "run" | "segments">;

/** dnsmasq refuses a whole configuration for one server on a link that is gone, so those with a %link are left out. */
export const nameServersIn = (resolvConf: string): string[] =>
  [...resolvConf.matchAll(/^nameserver[ \t]+([\da-f.:]+)(?![^\s#;])/gim)].flatMap(([, address = ""]) =>
    isIP(address) ? address : [],
  );

function serviceOf(cluster: Cluster | undefined, address: string): Service {
  const { dns, floatingAddresses: floating } = cluster?.spec ?? {};
  return {
    addresses: [...new Set([address, floating?.upstream ?? address, floating?.cluster ?? address])],
    port: dns?.port ?? DNS_PORT,
    secondaries: dns?.secondaries ?? [],
  };
}

/** Runs a resolver for each gateway that is on this node, and resolves to what went wrong. */
async function serveResolvers(port: number, resolvConf: string, context: Context & Needs): Promise<string[]> {
  const { mirror, segments, address, dir } = context;
  const home = join(dir, "resolvers");
  await mkdir(home, { recursive: true });
  const resolvers = nameServersIn((await readText(resolvConf)) ?? "");
  const occupied = mirror.all(Network).flatMap(({ metadata, status }) => (status.occupied ? metadata.name : []));
  const present = new Set(await readdir(home));
  const problems: string[] = [];
  for (const name of new Set([...present, ...occupied])) {
    const [network, segment] = [mirror.get(Network, { name }), segments.get(name)];
    if (network && !segment) continue;
    const { domain, occupied } = network?.status ?? {};
    const post = segment?.gateway && domain && occupied && { ...segment, link: segment.gateway, domain };
    const config = network && post ? renderResolver(post, rangesOf(network), { address, port }, resolvers) : undefined;
    if (!config && !present.has(name)) continue;
    const folder = join(home, name);
    try {
      await mkdir(folder, { recursive: true });
      await dnsmasq(folder, "dnsmasq", context).serve(config);
      if (!config) await rm(folder, { recursive: true });
    } catch (error) {
      problems.push(messageOf(error));
    }
  }
  return problems;
}

const withAdvice = (problem: string) =>
  problem.includes("in use")
    ? `${problem}. Keep the node's other name server off that address; for Debian's own: systemctl disable --now pdns`
    : problem;

/** A coordinator's part in DNS: PowerDNS with all zones, and the resolvers that guests ask at their gateways. */
export function names(nodeName: string, resolvConf = "/etc/resolv.conf") {
  const self = () => [{ name: nodeName }];
  let powerDns: PowerDns | undefined;
  return reconciler<Node, Needs>({
    name: "names",
    for: Node,
    watches: [
      watch(Zone, self),
      watch(Network, self, (now, before) => !!(now?.status.occupied || before?.status.occupied)),
      watch(Cluster, self, (now, before) => now?.metadata.generation !== before?.metadata.generation),
    ],
    listen: ({ segments }, enqueue) => segments.onChange(() => enqueue(self())),
    async reconcile(_node, context) {
      const { mirror, address, dir } = context;
      const service = serviceOf(mirror.get(Cluster, { name: CLUSTER_NAME }), address);
      powerDns ??= new PowerDns(join(dir, "powerdns"), context);
      const [ofResolvers, ofPowerDns] = await Promise.all([
        serveResolvers(service.port, resolvConf, context).catch((error) => [messageOf(error)]),
        powerDns.serve(mirror.all(Zone), service).catch(messageOf),
      ]);
      const problem = ofPowerDns ?? ofResolvers[0];
      return { status: { dnsProblem: problem && withAdvice(problem) }, again: seconds(10) };
    },
  });
}
