import { randomUUID } from "node:crypto";
import type { Clock } from "../runtime/clock.ts";
import type { TlsFiles } from "../runtime/identities.ts";
import type { Log } from "../runtime/log.ts";
import type { Metrics } from "../runtime/metrics.ts";
import { AuditFile } from "./access/audit-file.ts";
import { type Api, createApi } from "./api.ts";
import { limits } from "./limits.ts";
import { type Listener, listen } from "./listen.ts";
import { EtcdStore } from "./store/etcd-store.ts";

/** Resolves once it serves. Waits for etcd; rejects when the port is taken or the store is not one that it can read. */
export async function startApiServer(options: {
  hosts: string[];
  port: number;
  /** The server serves with this, verifies client certificates by its CA, and calls agents with it. */
  tls: TlsFiles;
  etcd: { endpoints: string[]; tls: TlsFiles };
  /** 32 random bytes that all coordinators share. Keys for tokens and for Secrets at rest derive from it. */
  masterKey: Buffer;
  /** The file of the audit log. */
  auditLog: string;
  clock: Clock;
  log: Log;
  metrics: Metrics;
}): Promise<Listener & Pick<Api, "answer" | "ssh">> {
  const { hosts, port, tls, etcd, clock } = options;
  const auditFile = new AuditFile(options.auditLog, limits.auditLog, options.log);
  const api = createApi({ ...options, auditFile, store: new EtcdStore(etcd, clock), newUid: randomUUID });
  let listener: Listener | undefined;
  async function close() {
    await listener?.close();
    await api.stop();
  }
  try {
    listener = await listen(hosts, port, tls, api.answer, api.ssh);
    await api.start();
    return { port: listener.port, answer: api.answer, ssh: api.ssh, close };
  } catch (error) {
    await close();
    throw error;
  }
}
