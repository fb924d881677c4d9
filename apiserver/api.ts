import type { RequestListener } from "node:http";
import type { Socket } from "node:net";
import { CLUSTER_NAME, Cluster } from "../resources/cluster.ts";
import { DEFAULT_NAMESPACE, Namespace, SYSTEM_NAMESPACE } from "../resources/core/namespace.ts";
import { ClusterRole } from "../resources/core/rbac.ts";
import { kinds } from "../resources/index.ts";
import { isApiError } from "../runtime/api-error.ts";
import { type Clock, sleep } from "../runtime/clock.ts";
import { apiServer, type TlsFiles } from "../runtime/identities.ts";
import type { Log } from "../runtime/log.ts";
import type { Metrics } from "../runtime/metrics.ts";
import { created, updated } from "../runtime/writes/lifecycle.ts";
import { AccountTokens } from "./access/account-tokens.ts";
import { AccountingWriter } from "./access/accounting-writer.ts";
import { Audit } from "./access/audit.ts";
import type { AuditFile } from "./access/audit-file.ts";
import { builtInRoles } from "./access/built-in-roles.ts";
import { accessEndpoints } from "./access/endpoints.ts";
import { createGate } from "./access/gate.ts";
import { objectsIn } from "./access/objects.ts";
import { OidcTokens } from "./access/oidc.ts";
import { Rights } from "./access/rights.ts";
import { agentWrites } from "./admission/agent-writes.ts";
import { allocationOverrides } from "./admission/allocation-overrides.ts";
import { cephRemoval } from "./admission/ceph-removal.ts";
import { cloudInitRules } from "./admission/cloud-init.ts";
import { noEscalation } from "./admission/escalation.ts";
import { fenceConfirmation } from "./admission/fence-confirmation.ts";
import { gitSyncRights } from "./admission/git-sync-rights.ts";
import { imageSource } from "./admission/image-source.ts";
import { impliedRights } from "./admission/implied-rights.ts";
import { lastingCluster } from "./admission/lasting-cluster.ts";
import { leaderFence } from "./admission/leader-fence.ts";
import { namespaceLifecycle } from "./admission/namespace-lifecycle.ts";
import { nodeRemoval } from "./admission/node-removal.ts";
import { providerChanges } from "./admission/provider-changes.ts";
import { quotaLine, withinQuota } from "./admission/quota.ts";
import { sandboxLifetime } from "./admission/sandbox-lifetime.ts";
import { createApp } from "./app.ts";
import { authenticator, tokenVerifier } from "./authenticate.ts";
import { authorizer } from "./authorize.ts";
import { Cache } from "./cache/cache.ts";
import { consoleSignIn } from "./console/sign-in.ts";
import { objectEndpoints } from "./endpoints.ts";
import { gitWebhook } from "./git-webhook.ts";
import { Heartbeats, heartbeatEndpoint } from "./heartbeats.ts";
import { countEndings } from "./monitoring/endings.ts";
import { monitoringPaths } from "./monitoring/paths.ts";
import { apiMetrics } from "./request-metrics.ts";
import type { Services } from "./services.ts";
import { sshAccess } from "./ssh/index.ts";
import { checkMasterKey, sealedCodec } from "./store/sealed-codec.ts";
import type { Store } from "./store/store.ts";
import { markFormat } from "./store/stored-format.ts";

export interface Api {
  answer: RequestListener;
  /** Takes a connection to the SSH gateway of sandboxes. */
  ssh(socket: Socket): void;
  /** Resolves once objects are served. Waits for a store that is away, and rejects for one that it cannot read. */
  start(): Promise<void>;
  stop(): Promise<void>;
}

/** The whole API, over any store. */
export function createApi(parts: {
  store: Store;
  tls: TlsFiles;
  masterKey: Buffer;
  auditFile: Pick<AuditFile, "append" | "close">;
  clock: Clock;
  newUid(): string;
  log: Log;
  metrics: Metrics;
}): Api {
  const { store, tls, masterKey, auditFile, clock, newUid, log, metrics } = parts;
  const codec = sealedCodec(masterKey);
  const cache = new Cache({ kinds, store, codec, clock, log });
  const objects = objectsIn(cache);
  const rights = new Rights(objects);
  const audit = new Audit((line) => auditFile.append(line), clock);
  // controllers/git-sync/foresight.ts lists the kinds that have no rule of their own here.
  const admissions = [
    impliedRights(rights, kinds),
    allocationOverrides(rights),
    imageSource(rights),
    cloudInitRules(rights, objects),
    agentWrites(objects),
    fenceConfirmation,
    noEscalation(rights),
    gitSyncRights(rights, objects),
    leaderFence(rights),
    namespaceLifecycle(kinds, cache),
    nodeRemoval(objects),
    cephRemoval(objects),
    providerChanges(objects),
    lastingCluster,
    sandboxLifetime(objects),
    withinQuota(objects),
  ];
  const writer = new AccountingWriter(
    { store, codec, cache, clock, admissions, sharedLine: (intent) => quotaLine(intent, objects) },
    audit,
    countEndings(metrics),
  );
  const services: Services = { cache, writer, clock, newUid, tls };

  const heartbeats = new Heartbeats(objects, clock);
  const ssh = sshAccess(services, masterKey, log);
  const served = [...objectEndpoints(services), heartbeatEndpoint(heartbeats, clock), ssh.endpoint];
  const authorize = authorizer(
    rights,
    served.map(({ kind }) => kind),
  );
  const tokens = new AccountTokens(masterKey, objects, clock);
  const oidc = new OidcTokens({ settings: () => objects.get(Cluster, { name: CLUSTER_NAME })?.spec.oidc, clock, log });
  const endpoints = [...served, ...accessEndpoints({ ...services, rights, authorize, tokens })];
  const catchUp = () => cache.catchUp();
  const verifyToken = tokenVerifier(tokens, oidc);
  const access = { authenticate: authenticator(verifyToken, clock), verifyToken, oidc, objects, rights, audit };
  const { authenticate, routes: signIn } = consoleSignIn({ ...access, store, masterKey, catchUp, clock, newUid });

  const stopping = new AbortController();
  let following: Promise<void> | undefined;
  let started = false;

  async function prepare() {
    await cache.catchUp();
    await markFormat(store);
    await checkMasterKey(store, masterKey);
    for (const name of [DEFAULT_NAMESPACE, SYSTEM_NAMESPACE]) {
      await writer.write({ kind: Namespace, name, caller: apiServer }, (previous) =>
        previous ? { object: previous } : created(Namespace, { metadata: { name } }, newUid(), clock.now()),
      );
    }
    for (const { name, rules } of builtInRoles(endpoints)) {
      await writer.write({ kind: ClusterRole, name, caller: apiServer }, (previous) =>
        previous
          ? updated(ClusterRole, previous, { ...previous, rules })
          : created(ClusterRole, { metadata: { name }, rules }, newUid(), clock.now()),
      );
    }
    await cache.catchUp();
  }

  return {
    answer: createApp({
      endpoints,
      gate: createGate({ authenticate, authorize, catchUp, audit, clock }),
      signIn,
      webhook: gitWebhook(services),
      hearings: () => heartbeats.hearings(),
      started: () => started,
      probe: catchUp,
      count: apiMetrics(metrics, kinds, cache),
      clock,
      log,
      monitoring: monitoringPaths(services, metrics),
    }),
    ssh: ssh.take,
    async start() {
      following = cache.run(stopping.signal);
      while (!started) {
        try {
          await prepare();
          started = true;
          void heartbeats.run(stopping.signal);
        } catch (error) {
          if (!isApiError(error, "ServiceUnavailable", "Timeout") || stopping.signal.aborted) throw error;
          await sleep(clock, 50);
        }
      }
    },
    async stop() {
      stopping.abort();
      store.close();
      await following;
      auditFile.close();
    },
  };
}
