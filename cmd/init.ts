import { type Duration, systemClock } from "../runtime/clock.ts";
import type { TlsFiles } from "../runtime/identities.ts";
import { DataDir } from "./data-dir.ts";
import { beginNode, checkedName, DEFAULTS } from "./new-node.ts";
import { createSecrets, EXTERNAL_ETCD, readAll, saveFile } from "./pki/store.ts";

export interface InitOptions extends Partial<typeof DEFAULTS> {
  dir: string;
  nodeName?: string;
  certificateLifetime?: Duration;
  etcd?: string[];
  etcdCa?: string;
  etcdCert?: string;
  etcdKey?: string;
}

/** Prepares a folder as the first coordinator of a new cluster. */
export async function init(options: InitOptions): Promise<void> {
  const { address, port, libvirtSocket, defaultCidr, etcd, certificateLifetime } = { ...DEFAULTS, ...options };
  const dir = new DataDir(options.dir);
  const nodeName = checkedName(options.nodeName);
  const node = { role: "Coordinator" as const, address, port, libvirtSocket, defaultCidr };
  await beginNode(dir, node);
  const etcdTls = await checkExternalEtcd(options);
  for (const part of ["ca", "cert", "key"] as const) {
    if (etcdTls) await saveFile(dir.pki, EXTERNAL_ETCD[part], etcdTls[part]);
  }
  await createSecrets(dir.pki, systemClock.now());
  await dir.claim({ nodeName, membership: { ...node, lifetime: certificateLifetime, externalEtcd: etcd } });
}

async function checkExternalEtcd(options: InitOptions): Promise<TlsFiles | undefined> {
  const { etcd: endpoints, etcdCa: ca, etcdCert: cert, etcdKey: key } = options;
  if (!endpoints && !ca && !cert && !key) return undefined;
  if (!endpoints || !ca || !cert || !key) {
    throw new Error("an external etcd needs all of --etcd, --etcd-ca, --etcd-cert and --etcd-key");
  }
  const tls = await readAll({ ca, cert, key });
  const { EtcdRoster } = await import("../apiserver/store/etcd-roster.ts");
  for (const endpoint of endpoints) {
    const etcd = new EtcdRoster({ endpoints: [endpoint], tls });
    if (await etcd.isEmpty().finally(() => etcd.close())) continue;
    throw new Error(
      `etcd at ${endpoint} holds data. Skerry needs one of its own; to add to a cluster, use skerry join.`,
    );
  }
  return tls;
}
