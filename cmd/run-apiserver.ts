import type { Api } from "../apiserver/api.ts";
import { listen } from "../apiserver/listen.ts";
import { startApiServer } from "../apiserver/server.ts";
import { EtcdRoster } from "../apiserver/store/etcd-roster.ts";
import { runControllers } from "../controllers/index.ts";
import { Client } from "../runtime/client.ts";
import { aborted, systemClock as clock, minutes, sleep } from "../runtime/clock.ts";
import { apiUrl, isPrivateToMachine } from "../runtime/coordinator-ports.ts";
import { writeAtomically } from "../runtime/files.ts";
import { apiServer } from "../runtime/identities.ts";
import { createLog } from "../runtime/log.ts";
import { createMetrics } from "../runtime/metrics.ts";
import type { DataDir } from "./data-dir.ts";
import { etcdAccess } from "./etcd.ts";
import { addressHolder } from "./floating-addresses.ts";
import { rememberCoordinators } from "./known-coordinators.ts";
import { renderKubeconfig } from "./kubeconfig.ts";
import type { Desk } from "./membership/admit.ts";
import { isRemoved, registerSelf, removal } from "./membership/own-node.ts";
import { serveMembership } from "./membership/server.ts";
import { issuer, readAuthority, readMasterKey, readTls } from "./pki/store.ts";
import { seed } from "./seed.ts";

/** The API server and the controllers, in one process, until `signal` aborts. */
export async function runControlPlane(dir: DataDir, signal: AbortSignal): Promise<void> {
  const settings = await dir.settings();
  const { nodeName, address, port } = settings;
  const log = createLog("apiserver");
  const tls = await readTls(dir.pki, "apiserver");
  const world = { clock, log, metrics: createMetrics(tls.cert) };
  const etcd = await etcdAccess(dir, settings);
  const masterKey = await readMasterKey(dir.pki);
  const starting = startApiServer({ ...world, hosts: [address], port, tls, etcd, masterKey, auditLog: dir.auditLog });
  // It waits for etcd, which must not hold up a stop.
  const api = await Promise.race([starting, aborted(signal)]);
  if (!api) return;

  const server = apiUrl(settings);
  const connection = { server, ...(await readTls(dir.pki, "controllers")) };
  const roster = settings.externalEtcd ? undefined : new EtcdRoster(etcd);
  const desk = { dir, settings, client: new Client(connection), roster, clock, log };
  await registerSelf(desk, { evenWithoutAgent: false });

  if (!(await isRemoved(desk))) {
    await seed(desk.client, settings.defaultCidr);
    const membership = isPrivateToMachine(address) ? undefined : await serveMembership(desk, address, tls);
    await writeAtomically(dir.kubeconfig, renderKubeconfig({ server, ...(await readTls(dir.pki, "admin")) }), 0o600);
    log.info("serving", { server, kubeconfig: dir.kubeconfig });
    void rememberCoordinators(dir, desk, signal);
    await runControllers({
      ...world,
      connection,
      nodeName,
      roster,
      addresses: addressHolder((floating) => serveOn(floating, desk, api), log),
      log: createLog("controllers"),
      signal: removal(desk, signal),
    });
    await membership?.close();
  }
  await api.close();
  if (signal.aborted) return;
  log.error(`${nodeName} was removed from the cluster, and serves no more. Stop Skerry here.`);
  // An end would only bring a new start.
  while (!signal.aborted) await sleep(clock, minutes(60), signal);
}

/** Serves on a floating address, with a certificate for it alone. Resolves to what ends that. */
async function serveOn(
  address: string,
  desk: Desk,
  { answer, ssh }: Pick<Api, "answer" | "ssh">,
): Promise<() => Promise<void>> {
  const { dir, settings } = desk;
  const authority = await readAuthority(dir.pki, "ca");
  const leaf = { identity: apiServer, hosts: [address], lifetime: settings.lifetime };
  const tls = { ca: authority.cert, ...(await (await issuer()).issue(leaf, authority, clock.now())) };
  const api = await listen([address], settings.port, tls, answer, ssh);
  if (isPrivateToMachine(settings.address)) return api.close;
  const membership = await serveMembership(desk, address, tls).catch(async (error) => {
    await api.close();
    throw error;
  });
  return async () => void (await Promise.all([api.close(), membership.close()]));
}
