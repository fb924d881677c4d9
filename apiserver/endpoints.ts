import { kinds } from "../resources/index.ts";
import { views } from "../resources/views/index.ts";
import type { Endpoint } from "./endpoint.ts";
import type { Services } from "./services.ts";
import { storedEndpoints } from "./stored-endpoints.ts";
import { evictionEndpoint } from "./views/eviction.ts";
import { scaleEndpoint, viewEndpoint } from "./views/view-endpoints.ts";

/** Everything that serves objects. */
export const objectEndpoints = (services: Services): Endpoint[] => [
  ...kinds.flatMap((kind) => storedEndpoints(kind, services)),
  ...views.map((view) => viewEndpoint(view, services)),
  evictionEndpoint(services),
  scaleEndpoint(services),
];
