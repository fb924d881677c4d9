import { timestamp } from "../../resources/values/duration.ts";
import type { Clock } from "../../runtime/clock.ts";
import { apiServer, controllers, NODE_USER_PREFIX } from "../../runtime/identities.ts";
import type { Author } from "../../runtime/writes/managers.ts";
import type { Call } from "../endpoint.ts";
import { badRequest } from "../refusals.ts";

const LONGEST_NAME = 128;

/** As in Kubernetes, a client that gives no fieldManager goes by the name in its User-Agent. */
export function authorOf({ query, incoming, subresource, caller: { user } }: Call, clock: Clock): Author {
  const named = query.get("fieldManager");
  if (named && (named.length > LONGEST_NAME || /\p{C}/u.test(named))) {
    throw badRequest(`fieldManager must be at most ${LONGEST_NAME} printable characters`);
  }
  return {
    manager: named || incoming.headers["user-agent"]?.split("/")[0]?.slice(0, LONGEST_NAME) || "unknown",
    subresource,
    internal: user === controllers.user || user === apiServer.user || user.startsWith(NODE_USER_PREFIX),
    time: timestamp(clock.now()),
  };
}
