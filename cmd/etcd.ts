import { mkdir } from "node:fs/promises";
import { type Clock, sleep } from "../runtime/clock.ts";
import { messageOf } from "../runtime/errors.ts";
import type { Log } from "../runtime/log.ts";
import type { Service } from "../runtime/supervisor.ts";
import type { DataDir, Settings } from "./data-dir.ts";
import { askAsMember } from "./membership/client.ts";
import { readExternalEtcdTls, readTls, tlsPaths } from "./pki/store.ts";

const clientUrl = ({ etcdPort }: Settings) => `https://127.0.0.1:${etcdPort}`;

/** How this coordinator's API server reaches etcd. */
export async function etcdAccess(dir: DataDir, settings: Settings) {
  return settings.externalEtcd
    ? { endpoints: settings.externalEtcd, tls: await readExternalEtcdTls(dir.pki) }
    : {
        endpoints: [clientUrl(settings)],
        tls: { ...(await readTls(dir.pki, "etcd-client")), serverName: "localhost" },
      };
}

/** A member of etcd that serves clients on loopback, and answers only certificates of its own authority. */
export function etcdService(dir: DataDir, settings: Settings, world: { clock: Clock; log: Log }): Service {
  const { nodeName, etcdPeerUrl } = settings;
  const { ca, cert, key } = tlsPaths(dir.pki, "etcd");
  const flags = {
    name: nodeName,
    "data-dir": dir.etcd,
    "listen-client-urls": clientUrl(settings),
    "advertise-client-urls": clientUrl(settings),
    "listen-peer-urls": etcdPeerUrl,
    "initial-advertise-peer-urls": etcdPeerUrl,
    "client-cert-auth": true,
    "trusted-ca-file": ca,
    "cert-file": cert,
    "key-file": key,
    "peer-client-cert-auth": true,
    "peer-trusted-ca-file": ca,
    "peer-cert-file": cert,
    "peer-key-file": key,
    "enable-grpc-gateway": false,
    // A member that comes back from isolation would otherwise depose the leader.
    "pre-vote": true,
    // etcd's own check refuses every newcomer while any member is off. The primary guards the quorum instead.
    "strict-reconfig-check": false,
    "auto-compaction-retention": "5m",
    // etcd keeps this many entries in memory, and replays them at a start. Its default is 100,000.
    "snapshot-count": 10_000,
    logger: "zap",
    "log-level": "error",
  };

  /** A node that knows of other coordinators never founds a cluster, whatever has become of its data. */
  async function origin(stopping: AbortSignal) {
    const own = `${nodeName}=${etcdPeerUrl}`;
    const alone = (await dir.otherCoordinators(nodeName)).length === 0;
    if (alone || (await dir.hasEtcdData())) return { "initial-cluster": own };
    const others = (await takeSeat(stopping)).map((url, index) => `_${index}=${url}`);
    return { "initial-cluster": [own, ...others].join(","), "initial-cluster-state": "existing" };
  }

  async function takeSeat(stopping: AbortSignal): Promise<string[]> {
    for (let tries = 0; ; tries++) {
      stopping.throwIfAborted();
      try {
        return (await askAsMember(dir, nodeName, "seat", stopping)).otherPeers;
      } catch (error) {
        if (tries % 30 === 0) world.log.warn(`etcd waits for its place in the cluster: ${messageOf(error)}`);
        await sleep(world.clock, tries < 30 ? 250 : 2000, stopping);
      }
    }
  }

  return {
    name: "etcd",
    async command(stopping) {
      await mkdir(dir.etcd, { recursive: true, mode: 0o700 });
      const all = { ...flags, ...(await origin(stopping)) };
      return ["etcd", ...Object.entries(all).map(([flag, value]) => `--${flag}=${value}`)];
    },
    // etcd takes any ETCD_ variable as a setting.
    env: { PATH: process.env.PATH },
  };
}
