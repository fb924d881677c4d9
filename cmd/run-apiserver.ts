import { startApiServer } from "../apiserver/server.ts";
import { EtcdRoster } from "../apiserver/store/etcd-roster.ts";
import { runControllers } from "../controllers/index.ts";
import { Client } from "../runtime/client.ts";
import { aborted, systemClock as clock } from "../runtime/clock.ts";
import { apiUrl, isPrivateToMachine } from "../runtime/coordinator-ports.ts";
import { writeAtomically } from "../runtime/files.ts";
import { createLog } from "../runtime/log.ts";
import { createMetrics } from "../runtime/metrics.ts";
import type { DataDir } from "./data-dir.ts";
import { etcdAccess } from "./etcd.ts";
import { rememberCoordinators } from "./known-coordinators.ts";
import { renderKubeconfig } from "./kubeconfig.ts";
import { registerSelf } from "./membership/own-node.ts";
import { serveMembership } from "./membership/server.ts";
import { readMasterKey, readTls } from "./pki/store.ts";
import { seed } from "./seed.ts";

/** The API server and the controllers, in one process, until `signal` aborts. */
export async function runControlPlane(dir: DataDir, signal: AbortSignal): Promise<void> {
  const settings = await dir.settings();
  const log = createLog("apiserver");
  const metrics = createMetrics();
  const tls = await readTls(dir.pki, "apiserver");
  const etcd = await etcdAccess(dir, settings);
  const starting = startApiServer({
    hosts: [settings.address],
    port: settings.port,
    tls,
    etcd,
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
  const roster = settings.externalEtcd ? undefined : new EtcdRoster(etcd);
  const desk = { dir, settings, client, roster, clock, log };
  await registerSelf(desk, { evenWithoutAgent: false });
  await seed(client, settings.defaultCidr);
  const membership = isPrivateToMachine(settings.address) ? undefined : await serveMembership(desk, tls);
  await writeAtomically(dir.kubeconfig, renderKubeconfig({ server, ...(await readTls(dir.pki, "admin")) }), 0o600);
  log.info("serving", { server, kubeconfig: dir.kubeconfig });

  void rememberCoordinators(dir, desk, signal);
  await runControllers({
    connection,
    roster,
    nodeName: settings.nodeName,
    clock,
    log: createLog("controllers"),
    metrics,
    signal,
  });
  await membership?.close();
  await api.close();
}
