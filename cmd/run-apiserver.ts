import { startApiServer } from "../apiserver/server.ts";
import { runControllers } from "../controllers/index.ts";
import { Client } from "../runtime/client.ts";
import { aborted, systemClock as clock } from "../runtime/clock.ts";
import { writeAtomically } from "../runtime/files.ts";
import { createLog } from "../runtime/log.ts";
import { createMetrics } from "../runtime/metrics.ts";
import { apiUrl, type DataDir } from "./data-dir.ts";
import { etcdUrl } from "./etcd.ts";
import { renderKubeconfig } from "./kubeconfig.ts";
import { readMasterKey } from "./pki/master-key.ts";
import { readTls } from "./pki/store.ts";
import { seed } from "./seed.ts";

/** The API server and the controllers, in one process, until `signal` aborts. */
export async function runControlPlane(dir: DataDir, signal: AbortSignal): Promise<void> {
  const settings = await dir.settings();
  const log = createLog("apiserver");
  const metrics = createMetrics();
  const starting = startApiServer({
    hosts: [settings.address],
    port: settings.port,
    tls: await readTls(dir.pki, "apiserver"),
    etcd: { endpoints: [etcdUrl(settings.etcdPort)], tls: await readTls(dir.pki, "etcd-client") },
    masterKey: await readMasterKey(dir.pki),
    auditLog: dir.auditLog,
    clock,
    log,
    metrics,
  });
  // It waits for etcd, which must not hold up a stop.
  const api = await Promise.race([starting, aborted(signal)]);
  if (!api) return;

  const server = apiUrl(settings);
  const connection = { server, ...(await readTls(dir.pki, "controllers")) };
  const client = new Client(connection);
  await seed(client, settings.defaultCidr).finally(() => client.close());
  await writeAtomically(dir.kubeconfig, renderKubeconfig({ server, ...(await readTls(dir.pki, "admin")) }), 0o600);
  log.info("serving", { server, kubeconfig: dir.kubeconfig });

  await runControllers({
    connection,
    nodeName: settings.nodeName,
    clock,
    log: createLog("controllers"),
    metrics,
    signal,
  });
  await api.close();
}
