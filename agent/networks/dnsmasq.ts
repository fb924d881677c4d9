import { readFile, writeFile } from "node:fs/promises";
import { join } from "node:path";
import type { Range } from "../../resources/network-addresses.ts";
import { addressText, subnetOf } from "../../resources/values/subnet.ts";
import { type Clock, seconds, sleep } from "../../runtime/clock.ts";
import { readText } from "../../runtime/files.ts";
import type { Run } from "../../runtime/process.ts";
import { DHCP_ADDRESS } from "./links.ts";

/** DHCP for one bridge. Every value in it has passed the API's checks as an address, a MAC or a DNS label. */
export function renderDnsmasq(
  bridge: string,
  range: Range,
  mtu: number,
  hosts: { mac: string; address: string }[],
): string {
  const { network, prefixLength } = subnetOf(range.cidr);
  const mask = addressText(2 ** 32 - 2 ** (32 - prefixLength));
  return [
    "port=0",
    `interface=${bridge}`,
    "except-interface=lo",
    "bind-dynamic",
    // Skerry assigns every address and keeps it in etcd, so dnsmasq has no pool and no memory of its own.
    `dhcp-range=${addressText(network)},static,${mask},24h`,
    `shared-network=${DHCP_ADDRESS},${addressText(network)}`,
    // Every node hears every guest's broadcasts, and answers only its own.
    "dhcp-ignore=tag:!known",
    "leasefile-ro",
    "dhcp-authoritative",
    "dhcp-lease-max=65536",
    // Clones of one image may share a client identifier.
    "dhcp-ignore-clid",
    "no-ping",
    "quiet-dhcp",
    `dhcp-option=option:router,${range.gateway}`,
    `dhcp-option-force=option:mtu,${mtu}`,
    ...[...new Set(hosts.map(({ mac, address }) => `dhcp-host=${mac},${address}`))].sort(),
    "",
  ].join("\n");
}

/** The dnsmasq whose files are in one folder. It is a daemon of its own, so guests keep their leases without the agent. */
export class Dnsmasq {
  readonly #config: string;
  readonly #pidFile: string;
  readonly #world: { run: Run; clock: Clock };

  constructor(folder: string, world: { run: Run; clock: Clock }) {
    this.#config = join(folder, "dnsmasq.conf");
    this.#pidFile = join(folder, "dnsmasq.pid");
    this.#world = world;
  }

  /** A restart, unlike a reload, also makes it forget the leases of addresses that have passed to another guest. */
  async serve(config: string): Promise<void> {
    if ((await readText(this.#config)) === config && (await this.#pid())) return;
    // The file is written only while none runs, so one that runs has always read it.
    await this.stop();
    await writeFile(this.#config, config);
    await this.#world.run("dnsmasq", [`--conf-file=${this.#config}`, `--pid-file=${this.#pidFile}`]);
  }

  async stop(): Promise<void> {
    const { clock } = this.#world;
    const pid = await this.#pid();
    if (!pid) return;
    process.kill(pid, "SIGKILL");
    for (const began = clock.elapsed(); await this.#pid(); await sleep(clock, 5)) {
      if (clock.elapsed() - began > seconds(10)) throw new Error(`dnsmasq, process ${pid}, does not end`);
    }
  }

  /** After a reboot the number in the file may be any process's. */
  async #pid(): Promise<number | undefined> {
    const pid = Number(await readText(this.#pidFile));
    const command = pid > 0 ? await readFile(`/proc/${pid}/cmdline`, "utf8").catch(() => "") : "";
    return command.split("\0").includes(`--conf-file=${this.#config}`) ? pid : undefined;
  }
}
