import type { Service } from "../runtime/supervisor.ts";
import type { DataDir } from "./data-dir.ts";
import { tlsPaths } from "./pki/store.ts";

export const etcdUrl = (port: number): string => `https://127.0.0.1:${port}`;

/** A one-member etcd on loopback that answers only certificates of its own authority. */
export function etcdService(dir: DataDir, ports: { client: number; peer: number }): Service {
  const { ca, cert, key } = tlsPaths(dir.pki, "etcd");
  const flags = {
    name: "skerry",
    "data-dir": dir.etcd,
    "listen-client-urls": etcdUrl(ports.client),
    "advertise-client-urls": etcdUrl(ports.client),
    "listen-peer-urls": etcdUrl(ports.peer),
    "initial-advertise-peer-urls": etcdUrl(ports.peer),
    "initial-cluster": `skerry=${etcdUrl(ports.peer)}`,
    "client-cert-auth": true,
    "trusted-ca-file": ca,
    "cert-file": cert,
    "key-file": key,
    "peer-client-cert-auth": true,
    "peer-trusted-ca-file": ca,
    "peer-cert-file": cert,
    "peer-key-file": key,
    "enable-grpc-gateway": false,
    "auto-compaction-retention": "5m",
    // etcd keeps this many entries in memory, and replays them at a start. Its default is 100,000.
    "snapshot-count": 10_000,
    logger: "zap",
    "log-level": "error",
  };
  return {
    name: "etcd",
    command: ["etcd", ...Object.entries(flags).map(([flag, value]) => `--${flag}=${value}`)],
    // etcd takes any ETCD_ variable as a setting.
    env: { PATH: process.env.PATH },
  };
}
