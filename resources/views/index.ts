import { nodeView } from "./node.ts";
import { nodeMetricsView } from "./node-metrics.ts";
import { podView } from "./pod.ts";
import type { View } from "./view.ts";

/** The kinds that are served for tools that know only Kubernetes' own. */
export const views: readonly View[] = [nodeView, podView, nodeMetricsView];
