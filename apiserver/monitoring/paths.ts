import type { IncomingMessage, ServerResponse } from "node:http";
import { CLUSTER_NAME, Cluster } from "../../resources/cluster.ts";
import {
  CLUSTER_METRICS_PATH,
  LOG_PATH,
  METRICS_PATH,
  OF_ONE_SERVER,
  PROFILE_PATH,
  TARGETS_PATH,
} from "../../resources/monitoring.ts";
import { ApiError } from "../../runtime/api-error.ts";
import { sendProfile } from "../../runtime/diagnostics/profile.ts";
import { sendRecentLog } from "../../runtime/diagnostics/recent-log.ts";
import { apiServer } from "../../runtime/identities.ts";
import type { Metrics } from "../../runtime/metrics.ts";
import { objectsIn } from "../access/objects.ts";
import { answer } from "../answer.ts";
import { badRequest, notAllowed, unavailable } from "../refusals.ts";
import type { PathRequest } from "../request.ts";
import type { Services } from "../services.ts";
import { passOn } from "../streams.ts";
import { clusterMetrics } from "./cluster-metrics.ts";
import { targetsAt } from "./targets.ts";

interface Exchange {
  incoming: IncomingMessage;
  response: ServerResponse;
}

/** Undefined for a path that is none of monitoring's. Work that lasts does not hold up the caller's other requests. */
export type Monitoring = (
  request: PathRequest,
  exchange: Exchange,
) => { work(): Promise<void>; lasting: boolean } | undefined;

export function monitoringPaths(services: Services, metrics: Metrics): Monitoring {
  const { cache, clock } = services;
  const objects = objectsIn(cache);
  const ofCluster = clusterMetrics(objects, clock);

  const answers: Record<string, (exchange: Exchange, query: URLSearchParams) => Promise<void>> = {
    [METRICS_PATH]: async ({ response }) => answer(response, 200, await metrics.metrics(), metrics.contentType),
    [LOG_PATH]: async ({ response }) => sendRecentLog(response),
    [PROFILE_PATH]: ({ response }, query) => sendProfile(query, response, clock),
    async [CLUSTER_METRICS_PATH]({ response }) {
      // A server that has lost etcd must fail the scrape, and not say that all is as it was.
      await cache.catchUp();
      answer(response, 200, await ofCluster(), metrics.contentType);
    },
    async [TARGETS_PATH]({ incoming: { headers }, response }) {
      if (!headers.host) throw badRequest("the request has no Host header, which is where the targets would be");
      await cache.catchUp();
      answer(response, 200, JSON.stringify(targetsAt(headers.host, objects)));
    },
  };

  /** It does not ask etcd, so that an administrator can look into a cluster that has lost its quorum. */
  async function passToCoordinator(name: string, path: string, exchange: Exchange) {
    const { coordinators = [] } = objects.get(Cluster, { name: CLUSTER_NAME })?.status ?? {};
    const coordinator = coordinators.find((one) => one.name === name);
    if (!coordinator) {
      const known = coordinators.map((one) => one.name).join(", ");
      const wayOut = known ? `there are: ${known}` : "leave the name out, as this is the only one";
      throw new ApiError(404, "NotFound", `there is no coordinator ${name}; ${wayOut}`);
    }
    await passOn(exchange, { ...coordinator, user: apiServer.user, path }, services, (cause) =>
      unavailable(`the API server on ${name} ${cause}. See Skerry's log there`),
    );
  }

  return ({ verb, path }, exchange) => {
    const own = Object.hasOwn(answers, path) && answers[path];
    if (!own) return undefined;
    if (path === PROFILE_PATH && verb !== "post") throw notAllowed(`${path} takes a POST. Try: kubectl skerry profile`);
    if (path !== PROFILE_PATH && verb !== "get") throw notAllowed(`${path} can only be read`);
    const query = new URLSearchParams(exchange.incoming.url?.match(/\?.*/)?.[0]);
    const coordinator = OF_ONE_SERVER.includes(path) && query.get("coordinator");
    if (!coordinator) return { work: () => own(exchange, query), lasting: path === PROFILE_PATH };
    query.delete("coordinator");
    return { work: () => passToCoordinator(coordinator, `${path}?${query}`, exchange), lasting: true };
  };
}
